import { describe, expect, it } from '@jest/globals';
import { SignJWT } from 'jose';
import { JwtRealm } from 'nestjs-shiro/jwt';
import { OidcRealm } from 'nestjs-shiro/oidc';
import { MemorySessionStore } from '../../lib/sessions/memory-session-store.js';
import { scriptedSite, signed, type Script } from '../oidc/scripted.js';
import { API } from '../oidc/site.js';
import { bearer } from '../sessions/site.js';
import { ADAPTERS } from '../support/app.js';
import { BrowserJar } from '../support/browser-jar.js';
import { closingAfterEach } from '../support/short-lived.js';
import { Codes, FactorController, MINUTE, startFactorSite } from './site.js';

const startSite = closingAfterEach(startFactorSite);
const factors = { password: 'pwd', totp: ['otp', 'hwk'] };
const secondsAgo = (seconds: number) => Math.floor(Date.now() / 1000) - seconds;

describe.each(ADAPTERS)('an OpenID login on %s', (adapter) => {
  const chains = { '/state': 'anon', '/verify': 'anon', '/**': 'authcOidc' };
  const start = (script: Script) =>
    scriptedSite(
      Object.assign(script, {
        adapter,
        controllers: [FactorController],
        realm: { factors, principalClaim: 'sub', ...script.realm },
        shiro: { chains, factorUrl: '/login/oidc', ...script.shiro },
      }),
    );
  const factorsOf = async (jar: BrowserJar) => (await jar.send('/state')).body.factors;

  it('has the factors of its amr, at its auth_time, and goes back for a fresh proof', async () => {
    const auth_time = secondsAgo(120);
    const script = { claims: { amr: ['pwd', 'hwk', 'sms'], auth_time } };
    const site = await start(script);
    const { jar, location } = await site.logIn();
    expect(new URL(location!).searchParams.get('max_age')).toBe('31536000');
    expect(await factorsOf(jar)).toEqual({ password: auth_time * 1000, totp: auth_time * 1000 });

    const denied = await jar.send('/needs/fresh');
    const sentOn = (await jar.send(denied.headers.location!)).headers.location!;
    expect(Object.fromEntries(new URL(sentOn).searchParams)).toMatchObject({
      max_age: '0',
      prompt: 'login',
    });
    script.claims.auth_time = secondsAgo(0);
    expect((await jar.send(site.callbackFor(sentOn))).headers.location).toBe('/needs/fresh');
    expect(await jar.status('/needs/fresh')).toBe(200);
  });

  it.each([
    ['no auth_time', { claims: { amr: ['otp'] } }, '"auth_time"'],
    ['no amr', { claims: { auth_time: secondsAgo(0) } }, '"amr"'],
    [
      'them in UserInfo alone',
      { userInfo: { amr: ['otp'], auth_time: secondsAgo(0) }, realm: { userInfo: true } },
      '"amr"',
    ],
  ])('has none with %s, and the log says why', async (_, script, missing) => {
    const site = await start({ ...script });
    expect(await factorsOf((await site.logIn()).jar)).toEqual({});
    expect(site.warnings().join()).toContain(`got a token with no ${missing}`);
  });

  it('has none, and asks the provider nothing new, without the option', async () => {
    const claims = { amr: ['otp', 'totp'], auth_time: secondsAgo(0) };
    const site = await start({ claims, realm: { factors: undefined } });
    const { jar, location } = await site.logIn();
    expect([await factorsOf(jar), location!.includes('max_age')]).toEqual([{}, false]);
  });

  describe('that needs a code of our own', () => {
    class Stricter extends OidcRealm {
      async getAuthenticationInfo(token) {
        return { ...(await super.getAuthenticationInfo(token)), requiresFactor: 'totp' };
      }
    }
    async function begin(claims: object, shiro: object = { factorUrl: '/state' }) {
      const codes = new Codes();
      codes.enrol('alice');
      const site = await start({ Realm: Stricter, otherRealms: [codes.realm], claims, shiro });
      const jar = new BrowserJar(site.app);
      const { headers } = await jar.send('/docs/7');
      const answer = await jar.send(site.callbackFor(headers.location!));
      const verify = () => jar.send('/verify', { json: { code: codes.of('alice') } });
      async function logOutAtProvider() {
        const events = { 'http://schemas.openid.net/event/backchannel-logout': {} };
        const logout_token = await signed({
          iss: 'https://id.test',
          aud: 'app',
          sub: 'alice',
          events,
        });
        expect(await site.app.status('/login/oidc', { form: { logout_token } })).toBe(200);
      }
      return { jar, answer, verify, logOutAtProvider };
    }

    it("is pending, and then the provider's session with its level", async () => {
      const { jar, answer, verify, logOutAtProvider } = await begin(
        { acr: 'mfa' },
        {
          factorUrl: '/state',
          chains: { '/pay': 'authcOidc[acr=mfa]', ...chains },
        },
      );
      expect(answer.headers.location).toBe('/state?factor=totp');
      expect(await jar.status('/me', API)).toBe(401);
      expect((await verify()).body.saved).toBe('/docs/7');
      expect(await jar.status('/pay', API)).toBe(200);
      await logOutAtProvider();
      expect(await jar.status('/me', API)).toBe(401);
    });

    it('ends with a logout at the provider while it is pending', async () => {
      const { verify, logOutAtProvider } = await begin({});
      await logOutAtProvider();
      expect((await verify()).status).toBe(401);
    });

    it('ends with a logout at the provider that a later proof overtakes', async () => {
      let afterList: (() => Promise<unknown>) | undefined;
      const store: any = new MemorySessionStore();
      const methods = ['create', 'get', 'update', 'delete', 'deleteAll'];
      const shared: any = Object.fromEntries(
        methods.map((name) => [name, store[name].bind(store)]),
      );
      shared.list = async (tag: string) => {
        const [records, work] = [store.list(tag), afterList];
        afterList = undefined;
        await work?.();
        return records;
      };
      const shiro = { factorUrl: '/state', session: { store: shared } };
      const { jar, verify, logOutAtProvider } = await begin({}, shiro);
      const statuses = [(await verify()).status];
      afterList = async () => statuses.push((await verify()).status, await jar.status('/me', API));
      await logOutAtProvider();
      expect([...statuses, await jar.status('/me', API)]).toEqual([201, 201, 200, 401]);
    });

    it('is whole at once if the provider has seen that factor', async () => {
      const { answer } = await begin({ amr: ['otp'], auth_time: secondsAgo(0) });
      expect(answer.headers.location).toBe('/docs/7');
    });

    it('gets 401 with no factor page, and not the provider again', async () => {
      const { answer } = await begin({}, { factorUrl: undefined });
      expect([answer.status, answer.body.factors]).toEqual([401, ['totp']]);
    });
  });
});

it('a JWT has the factors of its amr', async () => {
  const options = { issuer: 'us', audience: 'app', secret: 'x'.repeat(32), algorithms: ['HS256'] };
  const realms = [new JwtRealm({ ...options, factors })];
  const site = await startSite('fastify', { realms, authSchemes: ['bearer'] });
  const statusOf = async (claims: object) => {
    const jwt = new SignJWT({ iss: 'us', aud: 'app', sub: 'ann', ...claims }).setIssuedAt();
    jwt.setProtectedHeader({ alg: 'HS256' }).setExpirationTime('5m');
    return site.status('/needs/fresh', bearer(await jwt.sign(Buffer.from(options.secret))));
  };
  expect(await statusOf({ amr: ['otp'], auth_time: secondsAgo(0) })).toBe(200);
  expect(await statusOf({ amr: ['otp'], auth_time: secondsAgo(MINUTE / 1000 + 1) })).toBe(401);
  expect(await statusOf({ amr: ['pwd'], auth_time: secondsAgo(0) })).toBe(401);
  expect(await statusOf({ amr: 'no otp', auth_time: secondsAgo(0) })).toBe(401);
  expect(await statusOf({ amr: ['otp'] })).toBe(401);
  expect(() => new JwtRealm({ ...options, factors: { 'a b': 'otp' } })).toThrow('JwtRealm.factors');
  expect(() => new JwtRealm({ ...options, factors: { totp: [] } })).toThrow('factors.totp');
});
