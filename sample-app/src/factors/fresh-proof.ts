import { Injectable } from '@nestjs/common';
import { RequiresFactor } from 'nestjs-shiro';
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
  async check(username: string): Promise<void> {
    const { isOn } = await this.factors.stateOf(username);
    await (isOn ? this.checkCode() : this.checkPassword());
  }

  @RequiresFactor(CODES, FRESH)
  private checkCode(): Promise<void> {
    return Promise.resolve();
  }

  @RequiresFactor('password', FRESH)
  private checkPassword(): Promise<void> {
    return Promise.resolve();
  }
}
