import { hashSecret } from '../sessions/session-format.js';
import type { SessionExtras } from '../sessions/sessions.js';
import type { Confirmed } from './code-flow.js';
import type { OidcRealmOptions } from './options.js';

// What a session holds of the provider's. Users' stores keep this, so a change needs a new version.

export const FIELD = 'oidc';
const VERSION = 1;
/** The ID token goes into the URL of a logout, and a proxy may refuse over 4 KiB of headers. */
const MAX_HINT = 3000;

export interface ProviderSession {
  /** Stands for the issuer and the client, so that it outlasts neither. */
  readonly client: string;
  readonly acr?: string;
  readonly sid?: string;
  /** Kept only where a logout needs it. */
  readonly idToken?: string;
}

export function extrasOf(
  options: OidcRealmOptions,
  { idToken, idClaims }: Confirmed,
): SessionExtras {
  const [acr, sid] = [idClaims.acr, idClaims.sid].map((each) =>
    typeof each === 'string' ? each : undefined,
  );
  const session: ProviderSession = {
    client: clientOf(options),
    acr,
    sid,
    idToken: options.postLogoutRedirectUrl && idToken.length <= MAX_HINT ? idToken : undefined,
  };
  return {
    tags: [tagOf(options, 'sub', idClaims.sub), ...(sid ? [tagOf(options, 'sid', sid)] : [])],
    fields: { [FIELD]: JSON.stringify({ version: VERSION, ...session }) },
  };
}

/** `undefined` unless the field is from a login through this client. */
export function readProviderSession(
  options: OidcRealmOptions,
  field: string | undefined,
): ProviderSession | undefined {
  if (field === undefined) return undefined;
  const session = JSON.parse(field) as ProviderSession & { version: number };
  return session.version === VERSION && session.client === clientOf(options) ? session : undefined;
}

export function tagOf(options: OidcRealmOptions, claim: 'sub' | 'sid', value: string): string {
  return `oidc-${claim}:${hashSecret(JSON.stringify([clientOf(options), value]))}`;
}

function clientOf({ issuer, clientId }: OidcRealmOptions): string {
  return `${issuer.replace(/\/$/, '')}#${clientId}`;
}
