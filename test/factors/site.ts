// An app whose users can have a second factor, and the tables that its TotpRealm reads.
import { afterAll, afterEach, beforeAll, jest } from '@jest/globals';
import { Body, Controller, Get, Injectable, Post, Sse } from '@nestjs/common';
import {
  CurrentSubject,
  Public,
  RequiresFactor,
  RequiresUser,
  UsernamePasswordToken,
  type ShiroOptions,
  type Subject,
} from 'nestjs-shiro';
import {
  createRecoveryCodes,
  createTotpSecret,
  RecoveryCodeToken,
  TotpRealm,
  TotpToken,
} from 'nestjs-shiro/totp';
import { TOTP } from 'otpauth';
import { API, credentials, startSite, type SiteSetup } from '../sessions/site.js';
import { events } from '../streams/streams.js';
import type { AdapterName, Sent } from '../support/app.js';
import type { BrowserJar } from '../support/browser-jar.js';

export const MINUTE = 60_000;
export const EITHER = ['totp', 'recovery-code'];
export const JSON_API = { headers: API };

/** Moves the clock on for the rest of the test. */
export function pass(milliseconds: number) {
  const now = Date.now() + milliseconds;
  jest.spyOn(Date, 'now').mockReturnValue(now);
}
afterEach(() => void jest.restoreAllMocks());

export class Codes {
  readonly rows = new Map<string, { secret: string; step: number; hashes: Set<string> }>();
  /** Runs after a right code has been used up, and before the realm answers. */
  duringCheck: (() => unknown) | undefined;

  readonly realm = new TotpRealm({
    secretOf: ({ primary }) => this.rows.get(primary)?.secret,
    useStep: async ({ primary }, step) => {
      const row = this.rows.get(primary)!;
      if (step <= row.step) return false;
      row.step = step;
      await this.duringCheck?.();
      return true;
    },
    useRecoveryCode: ({ primary }, hash) => this.rows.get(primary)?.hashes.delete(hash) === true,
  });

  enrol(name: string) {
    const { secret } = createTotpSecret({ issuer: 'Test', account: name });
    const { codes, hashes } = createRecoveryCodes();
    this.rows.set(name, { secret, step: 0, hashes: new Set(hashes) });
    return { name, secret, recoveryCodes: codes };
  }

  /** The present code. Unless `isReplay`, it counts as unused. */
  of(name: string, { drift = 0, isReplay = false } = {}) {
    const row = this.rows.get(name)!;
    if (!isReplay) row.step = 0;
    return new TOTP({ secret: row.secret }).generate({ timestamp: Date.now() + drift * 30_000 });
  }

  wrongFor(name: string) {
    const right = [-2, -1, 0, 1, 2].map((drift) => this.of(name, { drift, isReplay: true }));
    return ['000000', '111111', '222222'].find((code) => !right.includes(code))!;
  }
}

export function tokenOf({ code, recovery, username, password, token }: any) {
  if (token) return token;
  if (password !== undefined) return new UsernamePasswordToken(username, password);
  return recovery === undefined ? new TotpToken(code) : new RecoveryCodeToken(recovery);
}

@Injectable()
export class Vault {
  @RequiresFactor('totp', { within: MINUTE })
  async open() {
    return 'opened';
  }
}

@Controller()
export class FactorController {
  @Get('state') @Public() state(@CurrentSubject() subject: Subject) {
    const { principal, factors, pendingFactors } = subject;
    return { principal, factors, pendingFactors };
  }

  @Post('verify') @Public() async verify(@CurrentSubject() subject: Subject, @Body() body) {
    const token = await subject.verify(tokenOf(body));
    return { ...token, ...this.state(subject), saved: subject.takeSavedRequest() };
  }

  @Get('needs/totp') @RequiresFactor('totp') totp() {}
  @Get('needs/either') @RequiresFactor(EITHER) either() {}
  @Get('needs/fresh') @RequiresFactor('totp', { within: MINUTE }) fresh() {}
  @Get('needs/password') @RequiresFactor('password', { within: 1000 }) password() {}
  @Get('needs/both') @RequiresFactor('totp') @RequiresFactor('password') both() {}
  @Get(['chain', 'factor']) chain() {}

  @Sse('needs/stream') @RequiresFactor('totp', { within: MINUTE }) stream() {
    return events();
  }
  @Sse('needs/password-stream') @RequiresFactor('password', { within: MINUTE }) ofPassword() {
    return events();
  }
  @Sse('needs/user-stream') @RequiresUser() ofUser() {
    return events();
  }
  @Sse('needs/checking-stream') @Public() checking(@CurrentSubject() subject: Subject) {
    this.checks.push(() => subject.checkFactor('totp'));
    return events();
  }
  readonly checks: (() => void)[] = [];
  @Sse('chain/stream') chainStream() {
    return events();
  }
}

export async function startFactorSite(
  adapter: AdapterName,
  { realms = [], chains, ...options }: ShiroOptions<any> = {},
  { controllers = [], codes = new Codes(), ...setup }: SiteSetup & { codes?: Codes } = {},
) {
  const site = await startSite(
    adapter,
    {
      realms: [...realms, codes.realm],
      factorUrl: '/factor',
      session: { header: true },
      chains: {
        ...chains,
        ...{ '/state': 'anon', '/verify': 'anon', '/factor': 'anon', '/needs/**': 'anon' },
        '/chain/**': `factor[totp, passkey, within=${MINUTE}]`,
      },
      ...options,
    },
    { ...setup, controllers: [FactorController, ...controllers] },
  );
  const verify = (jar: BrowserJar, json: object, sent: Sent = {}) =>
    jar.send('/verify', { ...sent, json, headers: { ...API, ...sent.headers } });
  /** A user who has an authenticator app. */
  const enrolled = (login: object = { requiresFactor: EITHER }, account = {}) =>
    codes.enrol(site.accounts.add({ login, ...account }));
  /** A browser that has given the right password. */
  async function afterPassword(name: string, fields = {}) {
    const jar = site.browser();
    await jar.send('/login', { json: credentials(name, fields), headers: API });
    return jar;
  }
  return {
    ...site,
    codes,
    verify,
    enrolled,
    afterPassword,
    async afterCode(name: string, fields = {}) {
      const jar = await afterPassword(name, fields);
      const { status } = await verify(jar, { code: codes.of(name) });
      if (status !== 201) throw new Error(`The code of ${name} got ${status}.`);
      return jar;
    },
    stateOf: async (jar: BrowserJar, sent?: Sent) => (await jar.send('/state', sent)).body,
  };
}

export type FactorSite = Awaited<ReturnType<typeof startFactorSite>>;

export function useFactorSite(...setup: Parameters<typeof startFactorSite>): FactorSite {
  const site = {} as FactorSite;
  beforeAll(async () => void Object.assign(site, await startFactorSite(...setup)));
  afterAll(() => site.close?.());
  return site;
}

export const GUEST = { factors: {}, pendingFactors: [] };
export const PENDING = { factors: {}, pendingFactors: EITHER };
