import { createPublicKey, generateKeyPairSync, hash, randomUUID } from 'node:crypto';
import { jest } from '@jest/globals';
import { SignJWT } from 'jose';
import type { ShiroOptions } from 'nestjs-shiro';
import { OidcRealm, type OidcRealmOptions } from 'nestjs-shiro/oidc';
import { startApp, type AdapterName } from '../support/app.js';
import { BrowserJar } from '../support/browser-jar.js';
import { API, CHAINS, cleanUps, SiteController } from './site.js';

export const SECRET = 'a-secret~with.odd+characters';
const KEY = generateKeyPairSync('rsa', { modulusLength: 2048 }).privateKey;
export const JWKS = { keys: [{ ...createPublicKey(KEY).export({ format: 'jwk' }), kid: 'key' }] };

export const signed = (claims: object) =>
  new SignJWT({ ...claims })
    .setProtectedHeader({ alg: 'RS256', kid: 'key' })
    .setIssuedAt()
    .setExpirationTime('10m')
    .sign(KEY);

type Handler = (request: Request) => unknown;

/** Answers every `fetch` from this table of URLs, so that a hosted provider's address is never contacted. */
export function serve(routes: Record<string, Handler>) {
  const asked: string[] = [];
  const fetched = jest.spyOn(globalThis, 'fetch').mockImplementation(async (url, init) => {
    const request = new Request(url, init);
    asked.push(request.url);
    const handler = routes[request.url];
    if (!handler) throw new TypeError('fetch failed', { cause: new Error('connect ECONNREFUSED') });
    const answer = await handler(request);
    return answer instanceof Response ? answer : Response.json(answer);
  });
  cleanUps.push(() => fetched.mockRestore());
  return asked;
}

export interface Script {
  realm?: Partial<OidcRealmOptions>;
  Realm?: typeof OidcRealm;
  otherRealms?: object[];
  controllers?: any[];
  shiro?: ShiroOptions<any>;
  adapter?: AdapterName;
  /** Where the metadata is served. Default: below the realm's issuer. */
  document?: string;
  metadata?: Record<string, unknown>;
  /** Of the ID token. */
  claims?: object;
  userInfo?: object | Handler;
  /** More fields for the token endpoint's answer. */
  tokens?: object;
  /** May answer in place of the token endpoint. */
  beforeTokens?(form: URLSearchParams, request: Request): Response | undefined;
}

/** An app, and a provider that does what the script says. A test may change the script between logins. */
export async function scriptedSite(script: Script) {
  const options = {
    ...{ issuer: 'https://id.test', clientId: 'app', clientSecret: SECRET },
    ...{ redirectUrl: 'https://app.test/login/oidc', ...script.realm },
  };
  const base = options.issuer.replace(/\/$/, '');
  const metadata = {
    ...{ issuer: options.issuer, jwks_uri: `${base}/keys`, token_endpoint: `${base}/token` },
    ...{ authorization_endpoint: `${base}/authorize`, userinfo_endpoint: `${base}/userinfo` },
    end_session_endpoint: `${base}/logout`,
    token_endpoint_auth_methods_supported: ['client_secret_post', 'client_secret_basic'],
    ...script.metadata,
  };
  const codes = new Map<string | null, URLSearchParams>();
  const asked = serve({
    [script.document ?? `${base}/.well-known/openid-configuration`]: () => metadata,
    [metadata.jwks_uri]: () => JWKS,
    [metadata.userinfo_endpoint]: (request) =>
      typeof script.userInfo === 'function'
        ? script.userInfo(request)
        : { sub: 'alice', ...script.userInfo },
    async [metadata.token_endpoint](request) {
      const form = new URLSearchParams(await request.text());
      const early = script.beforeTokens?.(form, request);
      if (early) return early;
      const query = codes.get(form.get('code'));
      codes.delete(form.get('code'));
      if (query?.get('code_challenge') !== hash('sha256', form.get('code_verifier')!, 'base64url'))
        return Response.json({ error: 'invalid_grant' }, { status: 400 });
      const usual = { iss: metadata.issuer, aud: 'app', sub: 'alice', nonce: query.get('nonce') };
      const id_token = await signed({ ...usual, ...script.claims });
      return {
        id_token,
        access_token: 'opaque-access-token',
        token_type: 'Bearer',
        ...script.tokens,
      };
    },
  });

  const app = await startApp({
    adapter: script.adapter,
    controllers: [SiteController, ...(script.controllers ?? [])],
    shiro: {
      realms: [new (script.Realm ?? OidcRealm)(options), ...(script.otherRealms ?? [])],
      chains: CHAINS,
      ...script.shiro,
    },
  });
  cleanUps.push(() => app.close());

  /** The provider's answer to the URL that a browser was sent to: a code, or these parameters. */
  function callbackFor(location: string, answer?: Record<string, string>) {
    const [query, code] = [new URL(location).searchParams, randomUUID()];
    codes.set(code, query);
    return `/login/oidc?${new URLSearchParams({ state: query.get('state')!, ...(answer ?? { code }) })}`;
  }
  async function logIn(answer?: Record<string, string>, sent = {}) {
    const jar = new BrowserJar(app);
    const sentOn = await jar.send('/me', sent);
    const { location } = sentOn.headers;
    const { status } = location ? await jar.send(callbackFor(location, answer), sent) : sentOn;
    const me = status === 302 ? (await jar.send('/me', { ...API, ...sent })).body : undefined;
    return {
      jar,
      location,
      status,
      principal: me?.principal ?? status,
      attributes: me?.attributes,
    };
  }
  // Nest has one logger for the process, so an earlier test's count of repeats may arrive here.
  const lines = (level: string) =>
    app.logs.filter((line) => line.startsWith(level) && !line.endsWith('left out of the log.)'));
  return {
    app,
    asked,
    logIn,
    callbackFor,
    warnings: () => lines('warn'),
    errors: () => lines('error'),
  };
}
