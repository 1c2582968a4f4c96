import { inspect } from 'node:util';
import { describe, expect, it } from '@jest/globals';
import { refusal } from 'nestjs-shiro/realm-hooks';
import {
  createRecoveryCodes,
  createTotpSecret,
  RecoveryCodeToken,
  TotpRealm,
  TotpToken,
} from 'nestjs-shiro/totp';
import { Secret, TOTP, URI } from 'otpauth';
import { credentials } from '../sessions/site.js';
import { closingAfterEach } from '../support/short-lived.js';
import { Codes, MINUTE, pass, startFactorSite, useFactorSite } from './site.js';

const start = closingAfterEach(startFactorSite);
const ANN = { primary: 'ann', tenant: undefined, fromRealm: () => undefined };
const setClock = (time: number) => pass(time - Date.now());

describe('the test vectors of RFC 6238', () => {
  const LENGTHS = { SHA1: 20, SHA256: 32, SHA512: 64 };
  const secretOf = (algorithm: string) =>
    Secret.fromUTF8('1234567890'.repeat(7).slice(0, LENGTHS[algorithm])).base32;

  it.each([
    [59, 0x1, '94287082', '46119246', '90693936'],
    [1111111109, 0x23523ec, '07081804', '68084774', '25091201'],
    [1111111111, 0x23523ed, '14050471', '67062674', '99943326'],
    [1234567890, 0x273ef07, '89005924', '91819424', '93441116'],
    [2000000000, 0x3f940aa, '69279037', '90698825', '38618901'],
    [20000000000, 0x27bc86aa, '65353130', '77737706', '47863826'],
  ])('at %i s', async (seconds, step, ...codes) => {
    setClock(seconds * 1000);
    const steps: number[] = [];
    const accepts = (secret: string, code: string) =>
      new TotpRealm({
        secretOf: () => secret,
        useStep: (_, used) => steps.push(used) > 0,
      }).verifyFactor(new TotpToken(code), ANN);
    for (const [place, algorithm] of Object.keys(LENGTHS).entries()) {
      const uri = `otpauth://totp/a?secret=${secretOf(algorithm)}&algorithm=${algorithm}&digits=8`;
      for (const code of codes) expect(await accepts(uri, code)).toBe(code === codes[place]);
    }
    expect(await accepts(secretOf('SHA1'), codes[0].slice(2))).toBe(true);
    expect(steps).toEqual([step, step, step, step]);
  });
});

describe('a code', () => {
  const site = useFactorSite('fastify', { factorThrottle: { maxFailures: 100 } });
  const statusOf = async (name: string, json: object) =>
    (await site.verify(await site.afterPassword(name), json)).status;

  it('counts one step early or late, and no more', async () => {
    pass(0);
    const { name } = site.enrolled();
    const statuses: number[] = [];
    for (const drift of [-2, -1, 0, 1, 2])
      statuses.push(await statusOf(name, { code: site.codes.of(name, { drift }) }));
    expect(statuses).toEqual([401, 201, 201, 201, 401]);
  });

  it('works once, also in the next step, and an earlier one then no more', async () => {
    pass(0);
    const { name } = site.enrolled();
    const [earlier, code] = [site.codes.of(name, { drift: -1 }), site.codes.of(name)];
    expect(await statusOf(name, { code: code.replace(/^.../, ' $& ') })).toBe(201);
    expect(await statusOf(name, { code: earlier })).toBe(401);
    pass(30_000);
    expect(await statusOf(name, { code })).toBe(401);
  });

  it('from paper works once, however it is typed', async () => {
    const { name, recoveryCodes } = site.enrolled();
    const slips = (code) => code.replaceAll('0', 'O').replaceAll('1', 'l').replaceAll('-', ' ');
    for (const recovery of recoveryCodes) {
      expect(await statusOf(name, { recovery: slips(recovery.toUpperCase()) })).toBe(201);
      expect(await statusOf(name, { recovery })).toBe(401);
    }
  });

  it.each([
    [''],
    [null],
    [123456],
    [['123456']],
    [{ $ne: '' }],
    ['１２３４５６'],
    ['1'.repeat(9999)],
  ])('is refused if it is %.30j', async (code) => {
    const { name } = site.enrolled();
    expect([await statusOf(name, { code }), await statusOf(name, { recovery: code })]).toEqual([
      401, 401,
    ]);
  });

  it('is refused for a user who has no secret', async () => {
    expect(await statusOf(site.accounts.add(), { code: '123456' })).toBe(401);
  });
});

describe('guesses', () => {
  it('are counted for the account, over addresses and logins, even with no other throttle', async () => {
    pass(0);
    const site = await start('express', { throttle: false }, { trustProxy: true });
    const { name, recoveryCodes } = site.enrolled();
    let address = 0;
    const attempt = async (json: object, user = name) => {
      const headers = { 'x-forwarded-for': `192.0.2.${++address}` };
      return site.verify(await site.afterPassword(user), json, { headers });
    };
    const wrong = { code: site.codes.wrongFor(name) };
    for (const json of [wrong, wrong, { recovery: 'a' }])
      expect((await attempt(json)).status).toBe(401);
    // A right code gives back only its own attempt.
    expect((await attempt({ code: site.codes.of(name) })).status).toBe(201);
    for (const json of [wrong, wrong]) expect((await attempt(json)).status).toBe(401);
    const { status, headers } = await attempt({ code: site.codes.of(name) });
    expect([status, headers['retry-after']]).toEqual([429, '900']);
    expect((await attempt({ recovery: recoveryCodes[0] })).status).toBe(429);
    expect(site.codes.rows.get(name)!.hashes.size).toBe(10);
    const other = site.enrolled().name;
    expect((await attempt({ code: site.codes.of(other) }, other)).status).toBe(201);
    pass(15 * MINUTE);
    expect((await attempt({ code: site.codes.of(name) })).status).toBe(201);
  });

  it('get no more in a burst, or by a name in another spelling or tenant that has the same secret', async () => {
    const site = await start('fastify', { tenant: ({ headers }) => headers['x-tenant'] as string });
    const [ann, upper] = ['ann', 'ANN'].map((name) => site.accounts.add({}, name));
    site.codes.enrol(ann);
    site.codes.rows.set(upper, site.codes.rows.get(ann)!);
    const code = site.codes.wrongFor(ann);
    const burst = Array.from({ length: 24 }, async (_, n) => {
      const [jar, headers] = [site.browser(), { 'x-tenant': `t${n % 3}` }];
      await jar.send('/login', { json: credentials(n % 2 ? ann : upper), headers });
      return (await site.verify(jar, { code }, { headers })).status;
    });
    const statuses = await Promise.all(burst);
    expect(statuses.filter((status) => status !== 429)).toEqual(Array(5).fill(401));
    expect(site.events.filter(({ type }) => type === 'realm-failure')).toEqual([]);
  });

  it('of a namesake in another spelling or tenant lock nobody out', async () => {
    const site = await start('fastify', {
      tenant: ({ headers }) => headers['x-tenant'] as string,
      factorThrottle: { maxFailures: 1 },
    });
    const statuses: number[] = [];
    for (const [name, tenant] of [
      ['ANN', 'a'],
      ['ann', 'b'],
      ['ann', 'a'],
      ['ann', 'a'],
    ]) {
      const [jar, headers] = [site.browser(), { 'x-tenant': tenant }];
      await jar.send('/login', { json: credentials(site.accounts.add({}, name)), headers });
      statuses.push((await site.verify(jar, { recovery: 'a' }, { headers })).status);
    }
    expect(statuses).toEqual([401, 401, 401, 429]);
  });

  it('at the password have a count of their own, and count as logins too', async () => {
    const site = await start('express', {
      throttle: { maxFailures: 2 },
      factorThrottle: { maxFailures: 3 },
    });
    const [{ name }, victim] = [site.enrolled({}), site.accounts.add()];
    const jar = await site.afterPassword(name);
    const statuses: number[] = [];
    for (const each of [victim, victim, victim, name, name])
      statuses.push((await site.verify(jar, credentials(each, { password: 'guess' }))).status);
    expect(statuses).toEqual([401, 401, 429, 401, 429]);
    expect((await site.verify(jar, { code: site.codes.of(name) })).status).toBe(201);
  });
});

describe("a realm of the app's own", () => {
  const realmOf = (name: string, verifyFactor: (...args: any[]) => unknown) =>
    ({ name, supports: ({ kind }) => kind === 'sms', verifyFactor }) as any;
  const token = { kind: 'sms', code: '424242' };
  const fail = ({ code }) => {
    throw new Error(`No such code: ${code}`);
  };
  const explain = ({ code }) => {
    throw refusal('invalid-token', `${code} is too old`);
  };

  it.each([
    [[() => true], 201],
    [[() => 1], 401],
    [[() => ({ verified: false })], 401],
    [[explain], 401],
    [[fail], 503],
    [[fail, () => false], 503],
    [[fail, () => true], 201],
    [[() => true, () => false], 201],
    [[() => new Promise(() => undefined)], 503],
  ])('%#: gives %i, and a failure counts as a guess', async (answers: any[], status) => {
    const site = await start('express', {
      realms: answers.map((answer, place) => realmOf(`sms${place}`, answer)),
      authenticationStrategy: 'all',
      factorThrottle: { maxFailures: 1 },
      realmTimeout: 500,
    });
    const jar = await site.loggedIn();
    expect((await site.verify(jar, { token })).status).toBe(status);
    expect((await site.verify(jar, { token })).status).toBe(status === 201 ? 201 : 429);
    expect(JSON.stringify([site.logs, site.events])).not.toContain(token.code);
    if (answers[0] === explain) expect(site.logs.join()).toContain('[hidden] is too old');
  });

  it.each([undefined, null, ''])('is not asked about the code %j', async (code) => {
    const site = await start('express', { realms: [realmOf('sms', () => true)] });
    const { status } = await site.run(await site.loggedIn(), (it) =>
      it.verify({ ...token, code } as any),
    );
    expect(status).toBe(401);
  });

  it('is an error if it supports every kind', async () => {
    const site = await start('express', {
      realms: [{ supports: () => true, verifyFactor: () => true }],
    });
    expect((await site.verify(await site.loggedIn(), { code: '123456' })).status).toBe(500);
    expect(site.logs.join()).toContain('supports every token');
  });

  it('is refused at start-up without supports', async () => {
    const realms = [{ verifyFactor: () => true }];
    await expect(start('express', { realms })).rejects.toThrow('supports and verifyFactor');
  });
});

describe('a mistake in the set-up', () => {
  const { secret } = createTotpSecret({ issuer: 'a', account: 'b' });
  const check = (options: object) =>
    new TotpRealm({ secretOf: () => secret, useStep: () => true, ...options }).verifyFactor(
      new TotpToken(new TOTP({ secret }).generate()),
      ANN,
    );

  it.each([
    ['', 'under 80 bits'],
    ['AAAAAAAA', 'under 80 bits'],
    [`otpauth://totp/a?secret=${secret}&digits=1`, 'under 6 digits'],
    [`otpauth://hotp/a?secret=${secret}&counter=1`, 'neither base 32'],
    [`${secret}!`, 'neither base 32'],
    [{ secret }, 'an object'],
  ])('%#: a secret is an error that does not show it', async (given, message) => {
    const error = await check({ secretOf: () => given }).catch((thrown) => thrown);
    expect(error.message).toContain(message);
    expect(inspect(error)).not.toContain(secret);
  });

  it.each([[{ rowCount: 0 }], [[]], [1], [undefined]])('useStep gives %j', async (answer) => {
    await expect(check({ useStep: () => answer })).rejects.toThrow('Give true or false');
  });

  it('is named when the realm or a secret is made', () => {
    expect(() => new TotpRealm({ secretOf: () => null } as any)).toThrow('"TotpRealm.useStep"');
    expect(() => createTotpSecret({ issuer: 'a:b', account: 'c' })).toThrow('no ":"');
    const realm = new TotpRealm({ secretOf: () => null, useStep: () => true });
    expect(realm.supports(new RecoveryCodeToken('a'))).toBe(false);
  });
});

it("a new secret's URI keeps any names as text", () => {
  const names = { issuer: 'A & B', account: 'x:y?secret=AAAA&é@example.com' };
  const { secret, uri } = createTotpSecret(names);
  const read = URI.parse(uri);
  expect([read.issuer, read.label, read.secret.base32]).toEqual([...Object.values(names), secret]);
  expect(secret).toMatch(/^[A-Z2-7]{32}$/);
});

it('recovery codes differ, and the hashes of format 1 stay as they are', async () => {
  const { codes, hashes } = createRecoveryCodes();
  expect([new Set(codes).size, new Set(hashes).size]).toEqual([10, 10]);
  for (const code of codes) expect(code).toMatch(/^(?:[0-9a-z]{4}-){5}[0-9a-z]{4}$/);
  const stored =
    'shiro_recovery_1.ae9b3b8ad01a36a174f169cc3c75c47a7bd873a2d8fa78cc5d85f3fa0a33fc96';
  const realm = new TotpRealm({
    secretOf: () => null,
    useStep: () => false,
    useRecoveryCode: (_, hash) => hash === stored,
  });
  const token = new RecoveryCodeToken('0123-4567-89ab-cdef-ghjk-mnpq');
  expect(await realm.verifyFactor(token, ANN)).toBe(true);
  expect(inspect([token, new TotpToken('0123')], { showHidden: true })).not.toContain('0123');
});

it('a guess counts once where two realms have the same secret', async () => {
  const codes = new Codes();
  const other = new TotpRealm({
    name: 'other',
    secretOf: ({ primary }) => codes.rows.get(primary)?.secret,
    useStep: () => false,
  });
  const site = await start('express', { realms: [other] }, { codes });
  const { name } = site.enrolled();
  const jar = await site.afterPassword(name);
  const statuses: number[] = [];
  while (statuses.length < 6)
    statuses.push((await site.verify(jar, { code: codes.wrongFor(name) })).status);
  expect(statuses).toEqual([401, 401, 401, 401, 401, 429]);
});
