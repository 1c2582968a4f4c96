import type { KeptWithSession } from '../realm-hooks/index.js';
import type { Confirmed } from './code-flow.js';
import { digestOf } from './digest.js';
import type { OidcRealmOptions } from './options.js';

// What a session holds of the provider's. Users' stores keep this, so a change needs a new version.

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

export function keptOf(
  options: OidcRealmOptions,
  { idToken, idClaims }: Confirmed,
): KeptWithSession {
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
    data: JSON.stringify({ version: VERSION, ...session }),
  };
}

/** `undefined` unless the field is from a login through this client. */
export function readProviderSession(
  options: OidcRealmOptions,
  field: string | undefined,
): ProviderSession | undefined {
  if (!field) return undefined;
  const session = JSON.parse(field) as ProviderSession & { version: number };
  return session.version === VERSION && session.client === clientOf(options) ? session : undefined;
}

export function tagOf(options: OidcRealmOptions, claim: 'sub' | 'sid', value: string): string {
  return `${claim}:${digestOf(JSON.stringify([clientOf(options), value]))}`;
}

function clientOf({ issuer, clientId }: OidcRealmOptions): string {
  return `${issuer.replace(/\/$/, '')}#${clientId}`;
}
