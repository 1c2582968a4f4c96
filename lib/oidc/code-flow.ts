import * as client from 'openid-client';
import { quote, UnavailableError } from '../errors.js';
import { hasClaim, isScopeClaim, type JwtClaims } from '../jwt/claims.js';
import type { OidcRealmOptions } from './options.js';
import type { PendingLogin } from './pending-logins.js';
import { describeFailure, type Provider } from './provider.js';

/** What a provider has confirmed. */
export interface Confirmed {
  readonly idToken: string;
  /** Those of the ID token alone. */
  readonly idClaims: JwtClaims;
  /** With UserInfo's, and the granted `scope` where the options read it. */
  readonly claims: JwtClaims;
}

/** The codes by which openid-client says that it was given something invalid, and not nothing. */
const INVALID =
  /^OAUTH_(?:INVALID_RESPONSE|JWT_\w+|JSON_ATTRIBUTE_COMPARISON_FAILED|UNSUPPORTED_OPERATION)$/;

const NO_FAULT_OF_THE_USER = [
  ...['server_error', 'temporarily_unavailable'],
  ...['invalid_request', 'invalid_scope', 'unauthorized_client', 'unsupported_response_type'],
];

export async function authorizationUrl(
  provider: Provider,
  redirectUrl: string,
  { state, nonce, verifier, levels }: PendingLogin,
  hasLowerLevel: boolean,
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

/** Redeems the code in a callback's URL. Gives the reason for a refusal, and throws for an outage. */
export async function redeem(
  provider: Provider,
  callback: URL,
  pending: PendingLogin,
): Promise<Confirmed | string> {
  const { options } = provider;
  const { config, metadata } = await provider.discover();
  let tokens: client.TokenEndpointResponse;
  try {
    tokens = await client.authorizationCodeGrant(config, callback, {
      expectedState: pending.state,
      expectedNonce: pending.nonce,
      pkceCodeVerifier: pending.verifier,
    });
  } catch (error) {
    if (isRefusal(error)) return describeFailure(error);
    const hint = options.clientSecret === undefined ? ' to a client with no clientSecret' : '';
    throw new UnavailableError(
      `${options.issuer} gave no tokens${hint}: ${describeFailure(error)}`,
    );
  }
  // openid-client has checked its claims. For the signature it would rely on TLS.
  const idToken = tokens.id_token!;
  const idClaims = await provider.verify(idToken);
  if (typeof idClaims === 'string') return `its ID token is invalid: ${idClaims}`;
  for (const levels of [pending.levels, options.acr && [options.acr].flat()]) {
    if (!levels || levels.includes(idClaims.acr as string)) continue;
    return `its acr is ${quote(String(idClaims.acr))}, and not ${levels.map(quote).join(' or ')}`;
  }

  const named = claimNamesOf(options);
  // Not what we asked for, since the user may have changed that on its way.
  const scope = named.some(isScopeClaim) ? (tokens.scope ?? '') : undefined;
  let claims: JwtClaims = { ...(scope !== undefined && { scope, scp: scope }), ...idClaims };
  const isLacking = named.some((name) => !hasClaim(claims, name));
  if (options.userInfo ?? (isLacking && metadata.userinfo_endpoint)) {
    const more = await client
      .fetchUserInfo(config, tokens.access_token, idClaims.sub)
      .catch((error: unknown) => {
        throw new UnavailableError(`${options.issuer} gave no UserInfo: ${describeFailure(error)}`);
      });
    // It vouches for its own address only.
    const isOtherEmail = 'email' in claims && claims.email !== more.email;
    claims = { ...more, ...(isOtherEmail && { email_verified: undefined }), ...claims };
  }
  return { idToken, idClaims, claims };
}

/** `undefined` if the provider has no such endpoint. */
export async function endSessionUrl(
  provider: Provider,
  idToken: string | undefined,
  returnUrl: string,
): Promise<string | undefined> {
  const { config, metadata } = await provider.reach();
  if (!metadata.end_session_endpoint) return undefined;
  return client.buildEndSessionUrl(config, {
    ...(idToken && { id_token_hint: idToken }),
    post_logout_redirect_uri: returnUrl,
  }).href;
}

function isRefusal(error: unknown): boolean {
  const { code = '', error: said = '' } = error as { code?: string; error?: string };
  if (error instanceof client.AuthorizationResponseError)
    return !NO_FAULT_OF_THE_USER.includes(said);
  // Any other complaint of the token endpoint, such as `invalid_client`, is no fault of the user's.
  if (error instanceof client.ResponseBodyError)
    return ['invalid_grant', 'access_denied'].includes(said);
  return INVALID.test(code);
}

function scopeOf({ scopes = ['profile', 'email'] }: OidcRealmOptions): string {
  return [...new Set(['openid', ...scopes])].join(' ');
}

function claimNamesOf(options: OidcRealmOptions): string[] {
  const { principalClaim, rolesClaim, permissionsClaim, limitClaim, tenantClaim } = options;
  return [
    ...[principalClaim, rolesClaim, permissionsClaim, limitClaim, tenantClaim],
    ...Object.keys(options.requiredClaims ?? {}),
    principalClaim === 'email' && 'email_verified',
  ].filter((source) => typeof source === 'string');
}
