import { generateKeyPairSync, randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { text } from 'node:stream/consumers';
import { jest } from '@jest/globals';
import { decodeJwt, SignJWT } from 'jose';
import Provider from 'oidc-provider';

export const SECRET = 'client-secret_with.odd+characters/=';
export const LOGOUT_EVENT = { 'http://schemas.openid.net/event/backchannel-logout': {} };
const newKey = () => generateKeyPairSync('rsa', { modulusLength: 2048 }).privateKey;
const KEY = newKey();
export const OTHER_KEY = newKey();

const LOGIN_PAGE = `<title>Provider</title><form method="post"><input name="name"><input name="acr">
<button>Log in</button><button name="cancel" value="1">Cancel</button></form>`;

const claimsOf = (sub: string) => ({
  sub,
  email: `${sub}@example.com`,
  email_verified: sub !== 'mallory',
  groups: sub === 'alice' ? ['admin'] : [],
  org: 'acme',
});

export type TestProvider = Awaited<ReturnType<typeof startProvider>>;

/** oidc-provider at an address of its own, so that to a browser it is another site. */
export async function startProvider(
  redirectUrls: string[],
  client: object = {},
  features: object = {},
) {
  const server = createServer().listen(0, '127.0.0.2');
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;
  const issuer = `http://127.0.0.2:${port}`;
  // It warns each time that it keeps its data in memory.
  const warn = jest.spyOn(console, 'warn').mockImplementation(() => undefined);
  const oidc = new Provider(issuer, {
    jwks: { keys: [{ ...KEY.export({ format: 'jwk' }), kid: 'key' }] },
    cookies: { keys: ['cookie-key'] },
    clients: [
      {
        client_id: 'app',
        client_secret: SECRET,
        redirect_uris: redirectUrls,
        post_logout_redirect_uris: [new URL('/bye', redirectUrls[0]).href],
        backchannel_logout_uri: redirectUrls[0],
        backchannel_logout_session_required: true,
        ...client,
      },
    ],
    acrValues: ['password', 'mfa', 'key'],
    scopes: ['openid', 'doc:read'],
    claims: {
      openid: ['sub'],
      email: ['email', 'email_verified'],
      profile: ['groups', 'org'],
      acr: null,
      sid: null,
    },
    findAccount: (_, sub) => ({ accountId: sub, claims: () => claimsOf(sub) }),
    pkce: { required: () => true },
    ttl: Object.fromEntries(
      ['AccessToken', 'Grant', 'IdToken', 'Interaction', 'Session'].map((name) => [name, 600]),
    ),
    // Its own client reaches no address of loopback, and that is where the app under test is.
    fetch: (url, options) => fetch(url, { ...options, dispatcher: undefined }),
    renderError: (context, out) => void (context.body = out),
    features: {
      devInteractions: { enabled: false },
      backchannelLogout: { enabled: true },
      claimsParameter: { enabled: true },
      rpInitiatedLogout: {
        logoutSource: (context, form) =>
          void (context.body = `<!doctype html>${form}<button form="op.logoutForm" name="logout" value="yes">Log out</button>`),
        postLogoutSuccessSource: (context) => void (context.body = 'Logged out'),
      },
      ...features,
    },
  });
  warn.mockRestore();

  const sign = (claims: object, key = KEY) =>
    new SignJWT({ ...claims }).setProtectedHeader({ alg: 'RS256', kid: 'key' }).sign(key);
  const provider = {
    issuer,
    /** The path of each request so far. */
    asked: [] as string[],
    /** The `Authorization` scheme of the last request for tokens. */
    tokenScheme: undefined as string | undefined,
    idTokens: [] as string[],
    /** Changes to the next ID tokens. */
    forged: undefined as { claims?: object; key?: typeof KEY } | undefined,
    metadata: {} as object,
    /** What a path answers in place of its job. */
    broken: {} as Record<string, number | 'never'>,
    logoutToken: (claims: object, key = KEY) => {
      const iat = Math.floor(Date.now() / 1000);
      return sign(
        {
          iss: issuer,
          aud: 'app',
          iat,
          exp: iat + 120,
          jti: randomUUID(),
          events: LOGOUT_EVENT,
          ...claims,
        },
        key,
      );
    },
    async stop() {
      server.closeAllConnections();
      if (server.listening) await once(server.close(), 'close');
    },
    resume: () => once(server.listen(port, '127.0.0.2'), 'listening'),
  };
  oidc.use(async (context, next) => {
    await next();
    if (context.path.endsWith('openid-configuration'))
      Object.assign(context.body, provider.metadata);
    if (context.path !== '/token' || !context.body?.id_token) return;
    const { forged } = provider;
    if (forged)
      context.body.id_token = await sign(
        { ...decodeJwt(context.body.id_token), ...forged.claims },
        forged.key,
      );
    provider.tokenScheme = context.get('authorization').split(' ')[0];
    provider.idTokens.push(context.body.id_token);
  });

  const answer = oidc.callback();
  server.on('request', async (request, response) => {
    const path = request.url!.split('?')[0]!;
    provider.asked.push(path);
    const broken = provider.broken[path];
    if (broken) return void (broken === 'never' || response.writeHead(broken).end());
    if (!path.startsWith('/interaction/')) return void answer(request, response);

    const { prompt, params, session } = await oidc.interactionDetails(request, response);
    const finish = (result: object) => oidc.interactionFinished(request, response, result);
    if (prompt.name === 'consent') {
      const grant = new oidc.Grant({ accountId: session.accountId, clientId: 'app' });
      grant.addOIDCScope(params.scope);
      return finish({ consent: { grantId: await grant.save() } });
    }
    if (request.method === 'GET')
      return void response.setHeader('Content-Type', 'text/html').end(LOGIN_PAGE);
    const form = new URLSearchParams(await text(request));
    if (form.has('cancel')) return finish({ error: 'access_denied' });
    return finish({ login: { accountId: form.get('name'), acr: form.get('acr') || 'password' } });
  });
  return provider;
}
