import { hash } from 'node:crypto';
import { ConflictException, Injectable } from '@nestjs/common';
import { SecurityManager } from 'nestjs-shiro';
import { confirmTotpSecret, createRecoveryCodes, createTotpSecret } from 'nestjs-shiro/totp';
import { FactorsService } from './factors.service.js';
import { secretIn } from './qr-code.js';

const ISSUER = 'nestjs-shiro sample';
const ON_ALREADY = 'Your second factor is on already.';

/** Turns a second factor on: `begin` makes a secret, and a code of that secret confirms it. */
@Injectable()
export class EnrolmentService {
  constructor(
    private readonly factors: FactorsService,
    private readonly security: SecurityManager,
  ) {}

  async checkIsOff(username: string): Promise<void> {
    if ((await this.factors.stateOf(username)).isOn) throw new ConflictException(ON_ALREADY);
  }

  /** The secret is always new, since someone else may have seen one that was never confirmed. */
  async begin(username: string): Promise<void> {
    const { uri } = createTotpSecret({ issuer: ISSUER, account: username });
    if (!(await this.factors.propose(username, uri))) throw new ConflictException(ON_ALREADY);
  }

  /** A confirmed secret is never shown again. */
  async proposedUri(username: string): Promise<string> {
    const secret = await this.factors.secretOf(username);
    if (!secret) throw new ConflictException('Begin on your account page, to get a QR code.');
    if (secret.isConfirmed) throw new ConflictException(ON_ALREADY);
    return secret.uri;
  }

  /** Gives the recovery codes, of which only hashes are stored. `undefined` if the code is wrong. */
  async confirm(username: string, secret: string, code: string): Promise<string[] | undefined> {
    const uri = await this.proposedUri(username);
    // Nothing counts guesses here, so only someone who was shown the secret may try a code.
    if (hash('sha256', secret) !== hash('sha256', secretIn(uri))) return undefined;
    const step = confirmTotpSecret(uri, code);
    if (step === undefined) return undefined;
    const { codes, hashes } = createRecoveryCodes();
    if (!(await this.factors.confirm(username, uri, step, hashes))) {
      throw new ConflictException('Your second factor has just changed. See your account page.');
    }
    // Every session and remember-me token so far was made with the password alone.
    await this.security.logoutEverywhere(username);
    return codes;
  }
}
