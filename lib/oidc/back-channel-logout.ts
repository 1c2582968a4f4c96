import { isRecord } from '../foundation/option-checks.js';
import { explanationOf, type BrowserApp, type BrowserRequest } from '../realm-hooks/index.js';
import { readProviderSession, tagOf } from './provider-session.js';
import type { Provider } from './provider.js';

const EVENT = 'http://schemas.openid.net/event/backchannel-logout';
/** In seconds, for a token with no `exp`, which the first edition of the standard did not ask for. */
const MAX_AGE = 600;

interface Logout {
  readonly sub: string | undefined;
  readonly sid: string | undefined;
  /** In seconds since 1970. */
  readonly iat: number;
}

/** Ends the sessions that a provider's logout token names (OpenID Connect Back-Channel Logout 1.0). */
export async function takeLogoutToken(
  request: BrowserRequest,
  provider: Provider,
  app: BrowserApp,
): Promise<void> {
  const { options } = provider;
  const { logout_token: token } = await request.body(['logout_token']);
  if (typeof token !== 'string') return request.refuse('A POST here needs a "logout_token".');
  const logout = await readLogoutToken(provider, token);
  if (typeof logout === 'string') {
    app.log.warn(`A logout token for ${options.issuer} was refused: ${JSON.stringify(logout)}`);
    return request.refuse('The logout token is not valid.');
  }

  const { sub, sid, iat } = logout;
  const issuedBy = (iat + 1 + provider.clockTolerance) * 1000;
  // By `sub` where there is one, since the ID token may not have had a `sid`.
  const tag = sub ? tagOf(options, 'sub', sub) : tagOf(options, 'sid', sid!);
  await app.endSessions(tag, ({ data, createdAt }) => {
    const own = readProviderSession(options, data)?.sid;
    // A token that comes late, or a second time, is not about a session that began after it.
    return sid && own ? own === sid : createdAt <= issuedBy;
  });
  request.send(200);
}

/** Gives the reason if it is refused. */
async function readLogoutToken(provider: Provider, token: string): Promise<Logout | string> {
  const claims = await provider.verify(token).catch((error: unknown) => {
    const explanation = explanationOf(error);
    if (!explanation) throw error;
    return explanation.text;
  });
  if (typeof claims === 'string') return claims;
  // These two keep an ID token, which the same keys sign, from passing for one.
  if (!isRecord(claims.events) || !isRecord(claims.events[EVENT])) return 'it has no logout event';
  if ('nonce' in claims) return 'it has a nonce';
  const iat = claims.iat as number;
  const age = Date.now() / 1000 - iat;
  if (!('exp' in (claims as object)) && age > MAX_AGE) return 'it is too old';
  const [sub, sid] = [claims.sub, claims.sid].map((each) =>
    typeof each === 'string' ? each : undefined,
  );
  return sub || sid ? { sub, sid, iat } : 'it has neither a sub nor a sid';
}
