import { Injectable } from '@nestjs/common';
import type { Subject } from 'nestjs-shiro';
import { CODES, FRESH } from './factor-names.js';
import { FactorsService } from './factors.service.js';

/**
 * Asks for the strongest proof that a user has. One `@RequiresFactor` that listed the password and the
 * codes would take any of them, and so let the password alone stand in for a second factor.
 */
@Injectable()
export class FreshProof {
  constructor(private readonly factors: FactorsService) {}

  /** Rejects with the denial of `@RequiresFactor`, which sends a browser to the factor page. */
  async check(subject: Subject): Promise<void> {
    const { isOn } = await this.factors.stateOf(subject.realPrincipal!);
    subject.checkFactor(isOn ? CODES : 'password', FRESH);
  }
}
