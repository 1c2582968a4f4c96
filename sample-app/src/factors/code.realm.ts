import { Injectable } from '@nestjs/common';
import { TotpRealm } from 'nestjs-shiro/totp';
import { FactorsService } from './factors.service.js';

/** Checks the codes of an authenticator app, and recovery codes. */
@Injectable()
export class CodeRealm extends TotpRealm {
  constructor(factors: FactorsService) {
    super({
      async secretOf({ primary }) {
        const secret = await factors.secretOf(primary);
        return secret?.isConfirmed ? secret.uri : undefined;
      },
      useStep: ({ primary }, step) => factors.useStep(primary, step),
      useRecoveryCode: ({ primary }, hash) => factors.useRecoveryCode(primary, hash),
    });
  }
}
