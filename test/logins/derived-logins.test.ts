// From a random login, through random sessions, tokens, keys, proofs and runAs, to a route, a socket and a stream.
import { afterAll, afterEach, beforeAll, describe, expect, it, jest } from '@jest/globals';
import fc from 'fast-check';
import { delivers, feed, streamOpener } from '../streams/streams.js';
import { connect } from '../transports/socket-clients.js';
import { until } from '../transports/until.js';
import { plainlyPasses, plainlyProved, type Limit, type PlainLogin } from './plain-login.js';
import { REALMS, ROLES, startWorld, type World } from './world.js';

const RUNS = Number(process.env.RUNS ?? 40);
const LIFETIME = 5 * 60_000;

const optional = <T>(value: fc.Arbitrary<T>) => fc.option(value, { nil: undefined, freq: 2 });
const roles = fc.subarray(Object.keys(ROLES));
const limit = fc.record({
  roles,
  permissions: fc.subarray(['doc:read', 'doc:edit:*:own', 'doc:*:*:team', 'user']),
});
const step = fc.oneof(
  fc.record({ kind: fc.constantFrom('session', 'token', 'remember-me', 'runAs') }),
  fc.record({ kind: fc.constant('key'), limit: optional(limit) }),
  fc.record({ kind: fc.constant('verify') }),
);
const scenario = fc.record({
  realm: fc.constantFrom(...REALMS),
  tenant: fc.constantFrom('a', 'b'),
  realmRoles: roles,
  otherRoles: roles,
  loginRoles: optional(roles),
  team: optional(fc.constant('blue')),
  limit: optional(limit),
  expires: fc.boolean(),
  bringsFactor: fc.boolean(),
  requiresFactor: fc.boolean(),
  start: fc.constantFrom('basic', 'bearer', 'session'),
  steps: fc.array(step, { minLength: 1, maxLength: 5 }),
  runsAsInHandler: fc.boolean(),
  ending: fc.constantFrom('expiry', 'revocation'),
});

interface Holder {
  headers: Record<string, string>;
  model: PlainLogin;
  /** What can start a session. */
  credentials?: { username: string } | { token: string };
  rememberCookie?: string;
  hasSession?: boolean;
  keyHash?: string;
  isRunAs?: boolean;
  /** For a runAs that each request has to make anew. */
  runsAs?: string;
}

let serial = 0;
let world: World;
const open = streamOpener(() => world.app);
afterEach(() => void jest.restoreAllMocks());

describe.each([
  ['express', 'any', false],
  ['fastify', 'any', true],
  ['express', 'all', true],
  ['fastify', 'all', false],
  ['express', 'first', true],
  ['fastify', 'first', false],
] as const)('on %s, under "%s", with prefixes: %s', (adapter, strategy, hasPrefixes) => {
  beforeAll(async () => void (world = await startWorld(adapter, strategy, hasPrefixes)));
  afterAll(() => world.app.close());
  const principalOf = (realm: string, id: string) => (hasPrefixes ? `${realm}.${id}` : id);

  async function run(given: typeof scenario extends fc.Arbitrary<infer T> ? T : never) {
    const { app, accounts, docs, keys } = world;
    const { realm, tenant } = given;
    const [ann, bob] = [`ann${++serial}`, `bob${serial}`];
    const expiresAt = given.expires ? Date.now() + LIFETIME : undefined;
    // Every namesake, in the other realm or tenant, is an admin.
    for (const each of ['a', 'b'].flatMap((one) => REALMS.map((other) => `${one} ${other}`)))
      for (const id of [ann, bob]) accounts.set(`${each} ${id}`, { roles: ['admin'], login: {} });
    const attributes = given.team && { team: given.team };
    const factors = given.bringsFactor ? { sms: Date.now() } : undefined;
    const requiresFactor = given.requiresFactor && given.start === 'session' && 'totp';
    const login = {
      roles: given.loginRoles,
      limitTo: given.limit,
      attributes,
      expiresAt,
      factors,
      requiresFactor,
    };
    const account = { roles: given.realmRoles, login, isLocked: false };
    accounts.set(`${tenant} ${realm} ${ann}`, account);
    accounts.set(`${tenant} ${realm} ${bob}`, { roles: given.otherRoles, login: {} });
    const namesake = principalOf(
      REALMS.find((each) => each !== realm)!,
      ann,
    );
    docs.splice(
      0,
      Infinity,
      { id: 1, tenant, owner: principalOf(realm, ann), team: 'red', secret: true },
      { id: 2, tenant, owner: principalOf(realm, ann), team: 'blue', secret: false },
      { id: 3, tenant, owner: namesake, team: 'red', secret: false },
      { id: 4, tenant, owner: principalOf(realm, bob), team: 'blue', secret: true },
      { id: 5, tenant: 'c', owner: principalOf(realm, ann), team: 'red', secret: false },
    );

    const base = { accept: 'application/json', 'x-tenant': tenant };
    const headersOf = ({ headers, runsAs }: Holder) => ({
      ...base,
      ...headers,
      ...(runsAs && { 'x-run-as': runsAs }),
    });
    const post = (path: string, holder: Holder | undefined, json: object) =>
      app.send(path, { headers: holder ? headersOf(holder) : base, json });
    const expected = ({ model }: Holder) => ({
      principal: model.principal,
      factors: plainlyProved(model),
      passes: plainlyPasses(model, strategy, docs),
    });

    /** What the realm's own credentials prove. A key proves nothing. */
    const provedBy = ({ username, token }: any) =>
      token?.startsWith('shiro_key_')
        ? undefined
        : [...(username ? ['password'] : []), ...(factors ? ['sms'] : [])];

    /** The real user's code. The other user's is refused first, and the old secret ends. */
    async function verify(from: Holder, isPending = false): Promise<Holder> {
      const { model, hasSession } = from;
      const mayProve = isPending || (model.proved && model.limits.length === 0);
      const refusal = mayProve || model.isRemembered ? 401 : 403;
      expect((await post('/verify', from, { code: principalOf(realm, bob) })).status).toBe(refusal);
      const { status, body, headers } = await post('/verify', from, {
        code: principalOf(realm, ann),
      });
      expect(status).toBe(mayProve ? 201 : refusal);
      if (!mayProve || !hasSession) return from;
      expect(await app.status('/observe', { headers: headersOf(from) })).toBe(401);
      return {
        ...from,
        headers: sessionOf(body, headers),
        rememberCookie: cookieOf(headers, 'shiro.remember') ?? from.rememberCookie,
        model: { ...model, proved: [...model.proved!, 'totp'] },
      };
    }

    /** Gives the same holder for a step that cannot be taken from it. */
    async function derive(
      from: Holder,
      { kind, limit }: { kind: string; limit?: Limit },
    ): Promise<Holder> {
      const { model, credentials, rememberCookie, isRunAs } = from;
      if (kind === 'verify') return verify(from);
      if (kind === 'key') {
        const { status, body } = await post('/key', from, { limitTo: limit });
        expect(status).toBe(model.isRemembered ? 401 : isRunAs ? 403 : 201);
        if (status !== 201) return from;
        const limits = [...model.limits, ...(limit ? [limit] : [])];
        return {
          headers: { 'x-api-key': body.key },
          credentials: { token: body.key },
          keyHash: body.hash,
          model: { ...model, brought: [{}, ...model.brought], limits, proved: undefined },
        };
      }
      if (isRunAs) return from;
      if (kind === 'runAs') {
        const { status } = await post('/run-as', from, { id: bob });
        expect(status).toBe(model.isRemembered ? 401 : 201);
        if (status !== 201) return from;
        const other = { principal: principalOf(realm, bob), realmRoles: given.otherRoles };
        const runsAs = from.hasSession ? undefined : bob;
        return { ...from, isRunAs: true, runsAs, model: { ...model, ...other, brought: [{}] } };
      }
      if (kind === 'remember-me') {
        if (!rememberCookie) return from;
        const { headers } = await app.send('/observe', {
          headers: { ...base, cookie: rememberCookie },
        });
        const cookie = cookieOf(headers, 'shiro.sid')!;
        const remembered = { ...model, isRemembered: true, proved: undefined };
        return { headers: { cookie }, hasSession: true, model: remembered };
      }
      if (!credentials) return from;
      const { body, headers } = await post(`/${kind}`, undefined, credentials);
      const started = {
        headers: sessionOf(body, headers),
        rememberCookie: cookieOf(headers, 'shiro.remember'),
        hasSession: true,
        model: { ...model, proved: provedBy(credentials) },
      };
      if (!requiresFactor || from.keyHash) return started;
      const pending = await app.send('/anyone', { headers: headersOf(started) });
      expect([pending.body, started.rememberCookie]).toEqual([
        { factors: [], passes: [] },
        undefined,
      ]);
      for (const path of ['/key', '/run-as'])
        expect((await post(path, started, { id: bob })).status).toBe(401);
      return verify(started, true);
    }

    async function passesOverHttp(holder: Holder): Promise<string[]> {
      const sent = { headers: headersOf(holder) };
      const { body } = await app.send('/observe', sent);
      expect(body).toEqual(expected(holder));
      for (const rule of [
        'authenticated',
        'admin',
        'user:delete',
        'read 1',
        'read 2',
        'read 3',
        'read 5',
      ]) {
        const status = await app.status(`/${rule.replace(/[: ]/, '/')}`, sent);
        expect([rule, status === 200]).toEqual([rule, body.passes.includes(rule)]);
      }
      expect(await app.status('/totp', sent)).toBe(body.factors.includes('totp') ? 200 : 401);
      const elsewhere = { ...sent.headers, 'x-tenant': tenant === 'a' ? 'b' : 'a' };
      if (holder.hasSession || holder.keyHash)
        expect(await app.status('/observe', { headers: elsewhere })).toBe(401);
      return body.passes;
    }

    const name = `${realm}/${ann}`;
    const isBearer = given.start === 'bearer';
    const credentials = isBearer ? { token: name } : { username: name };
    let holder: Holder = {
      headers: { authorization: isBearer ? `Bearer ${name}` : `Basic ${btoa(`${name}:any`)}` },
      credentials,
      model: {
        principal: principalOf(realm, ann),
        tenant,
        realmRoles: given.realmRoles,
        brought: [{ roles: given.loginRoles, team: given.team }],
        limits: given.limit ? [given.limit] : [],
        proved: provedBy(credentials),
      },
    };
    if (requiresFactor) {
      expect(await app.status('/observe', { headers: headersOf(holder) })).toBe(401);
      holder = await derive(holder, { kind: given.runsAsInHandler ? 'token' : 'session' });
    }
    let passes = await passesOverHttp(holder);
    for (const each of [
      ...(given.start === 'session' ? [{ kind: 'session' }] : []),
      ...given.steps,
    ]) {
      const derived = await derive(holder, each);
      if (derived === holder) continue;
      const now = await passesOverHttp((holder = derived));
      if (each.kind !== 'runAs') expect(passes).toEqual(expect.arrayContaining(now));
      passes = now;
    }

    const { runsAs } = holder;
    const withoutRunAs = { ...base, ...holder.headers };
    const socket = await connect('ws', app.port, { headers: withoutRunAs });
    const stream = await (runsAs && given.runsAsInHandler
      ? open(`/stream?as=${runsAs}`, withoutRunAs)
      : open('/stream', headersOf(holder)));
    try {
      const isBasic = holder.headers.authorization?.startsWith('Basic');
      expect(await socket.send('observe', { as: runsAs })).toEqual({
        ...expected(holder),
        ...(isBasic && { factors: [] }),
      });
      // The second event is made after the review of the first.
      expect([await delivers(stream), await delivers(stream)]).toEqual([true, true]);
      expect(stream.data.map((each) => JSON.parse(each))).toEqual([
        expected(holder),
        expected(holder),
      ]);

      if (given.ending === 'expiry' && expiresAt)
        jest.spyOn(Date, 'now').mockReturnValue(expiresAt);
      else if (holder.keyHash) keys.rows.delete(holder.keyHash);
      else {
        account.isLocked = !holder.hasSession;
        await app.security.logoutEverywhere(principalOf(realm, ann));
      }
      expect([
        await app.status('/observe', { headers: headersOf(holder) }),
        await socket.ask('observe', { as: runsAs }),
        await delivers(stream),
      ]).toEqual([401, 'UNAUTHENTICATED', false]);
    } finally {
      jest.restoreAllMocks();
      socket.close();
      stream.close();
      await until(() => !feed.observed);
    }
  }

  it(
    'a derived login passes no more than its source, and ends with it',
    async () => {
      await fc.assert(fc.asyncProperty(scenario, run), {
        seed: 20_261_225 + Number(hasPrefixes),
        numRuns: RUNS,
        endOnFailure: true,
      });
    },
    3000 * RUNS,
  );
});

function sessionOf(body, headers): Record<string, string> {
  return body?.token
    ? { authorization: `Bearer ${body.token}` }
    : { cookie: cookieOf(headers, 'shiro.sid')! };
}

function cookieOf(headers, name: string): string | undefined {
  return headers['set-cookie']?.find((each) => each.startsWith(`${name}=`))?.split(';')[0];
}
