import { BadRequestException, type PipeTransform } from '@nestjs/common';
import { ApiPropertyOptional } from '@nestjs/swagger';
import { UsernamePasswordToken, type AuthenticationToken, type Subject } from 'nestjs-shiro';
import { RecoveryCodeToken, TotpToken } from 'nestjs-shiro/totp';
import { field, text } from '../input/fields.js';
import { MAX_PASSWORD } from '../login/credentials-input.js';

export const MAX_CODE = 100;

/** It has exactly one of its fields. */
export class Proof {
  @ApiPropertyOptional({ maxLength: MAX_CODE, description: 'From the authenticator app.' })
  code?: string;

  @ApiPropertyOptional({ maxLength: MAX_CODE })
  recoveryCode?: string;

  @ApiPropertyOptional({ format: 'password', maxLength: MAX_PASSWORD })
  password?: string;
}

export const asProof: PipeTransform<unknown, Proof> = {
  transform(input) {
    const [name, another] = ['code', 'recoveryCode', 'password'].filter(
      (each) => field(input, each) !== undefined,
    );
    if (name === undefined || another !== undefined) {
      throw new BadRequestException('Send one of "code", "recoveryCode" and "password".');
    }
    return {
      [name]: text(field(input, name), name, name === 'password' ? MAX_PASSWORD : MAX_CODE),
    };
  },
};

export function tokenOf(
  { code, recoveryCode, password }: Proof,
  subject: Subject,
): AuthenticationToken {
  if (code !== undefined) return new TotpToken(code);
  if (recoveryCode !== undefined) return new RecoveryCodeToken(recoveryCode);
  return new UsernamePasswordToken(subject.realPrincipal ?? '', password!);
}
