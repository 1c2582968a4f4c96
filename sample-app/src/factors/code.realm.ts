import { Injectable } from '@nestjs/common';
import { TotpRealm } from 'nestjs-shiro/totp';
import { FactorsService } from './factors.service.js';

/** Checks the codes of an authenticator app, and recovery codes. */
@Injectable()
export class CodeRealm extends TotpRealm {
  constructor(factors: FactorsService) {
    super({
      // Also a secret that is not confirmed yet, since it is a code that confirms it.
      secretOf: async ({ primary }) => (await factors.secretOf(primary))?.uri,
      useStep: ({ primary }, step) => factors.useStep(primary, step),
      useRecoveryCode: ({ primary }, hash) => factors.useRecoveryCode(primary, hash),
    });
  }
}
