import * as client from 'openid-client';
import { quote } from '../errors.js';
import { invalidToken, type JwtClaims } from '../jwt/claims.js';
import { gatherClaims } from './gather-claims.js';
import { scopeOf } from './options.js';
import type { PendingLogin } from './pending-logins.js';
import type { Provider } from './provider.js';
import { exchangeCode } from './token-exchange.js';

/** In seconds. */
const A_YEAR = '31536000';

/** What a provider has confirmed. */
export interface Confirmed {
  readonly idToken: string;
  /** Those of the ID token alone. */
  readonly idClaims: JwtClaims;
  /** With UserInfo's, and the granted `scope` where the options read it. */
  readonly claims: JwtClaims;
}

export async function authorizationUrl(
  provider: Provider,
  redirectUrl: string,
  { state, nonce, verifier, levels, isForLogout }: PendingLogin,
  { hasLowerLevel = false, wantsFreshProof = false } = {},
): Promise<string> {
  const { config, metadata } = await provider.reach();
  return client.buildAuthorizationUrl(config, {
    ...provider.options.authorizationParams,
    redirect_uri: redirectUrl,
    scope: scopeOf(provider.options),
    state,
    nonce,
    code_challenge: await client.calculatePKCECodeChallenge(verifier),
    code_challenge_method: 'S256',
    ...(levels && askFor(levels, metadata, hasLowerLevel)),
    // A provider must put `auth_time` into the ID token if it is given a `max_age`.
    ...(provider.options.factors &&
      (wantsFreshProof ? { max_age: '0', prompt: 'login' } : { max_age: A_YEAR })),
    // The user sees no page, and the ID token is as short as it can be.
    ...(isForLogout && { prompt: 'none', scope: 'openid' }),
  }).href;
}

/** A provider must heed an essential claim. It may pass over `acr_values`, and reuse its session. */
function askFor(
  levels: readonly string[],
  metadata: client.ServerMetadata,
  hasLowerLevel: boolean,
): Record<string, string> {
  if (metadata.claims_parameter_supported)
    return { claims: JSON.stringify({ id_token: { acr: { essential: true, values: levels } } }) };
  return { acr_values: levels.join(' '), ...(hasLowerLevel && { prompt: 'login' }) };
}

/** Redeems the code in a callback's URL. Rejects with `AuthenticationError` or `UnavailableError`. */
export async function redeem(
  provider: Provider,
  callback: URL,
  pending: PendingLogin,
): Promise<Confirmed> {
  const { acr } = provider.options;
  const tokens = await exchangeCode(provider, callback, pending);
  const { idToken, idClaims } = tokens;
  for (const levels of [pending.levels, acr && [acr].flat()]) {
    if (!levels || levels.includes(idClaims.acr as string)) continue;
    throw invalidToken(
      `its acr is ${quote(String(idClaims.acr))}, and not ${levels.map(quote).join(' or ')}`,
    );
  }
  return { idToken, idClaims, claims: await gatherClaims(provider, tokens) };
}
