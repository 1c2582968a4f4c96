import * as client from 'openid-client';
import { ConfigurationError, UnavailableError } from '../errors.js';
import { isSafeHttpUrl } from '../foundation/loopback.js';
import type { JwtClaims } from '../jwt/claims.js';
import { keysFor, type Keys } from '../jwt/keys.js';
import { verifyJwt } from '../jwt/verify.js';
import { DEFAULT_REALM_TIMEOUT } from '../realms/realm.js';
import type { OidcRealmOptions } from './options.js';

const ENDPOINTS = ['authorization_endpoint', 'token_endpoint', 'jwks_uri'] as const;
const OPTIONAL_ENDPOINTS = ['userinfo_endpoint', 'end_session_endpoint'] as const;
const USUAL_AGE = 600_000;
/** Before a browser is sent there. It bounds what guests can make us ask of the provider. */
const RECENT_AGE = 1000;

export interface Discovered {
  readonly config: client.Configuration;
  readonly metadata: client.ServerMetadata;
  readonly keys: Keys;
  readonly at: number;
}

/** What one provider publishes of itself. Nothing is fetched until a login needs it. */
export class Provider {
  timeout = DEFAULT_REALM_TIMEOUT;
  /** In seconds. */
  readonly clockTolerance: number;
  private known: Discovered | undefined;
  private fetching: Promise<Discovered> | undefined;

  constructor(readonly options: OidcRealmOptions) {
    // The peer range is open, so that an app which has version 5 for its own use still installs.
    if (!('discovery' in client))
      throw new ConfigurationError(
        'OidcRealm needs openid-client 6. Run: npm install openid-client@6',
      );
    this.clockTolerance = (options.clockTolerance ?? 30_000) / 1000;
  }

  /** Rejects with `UnavailableError`. */
  discover(maxAge = USUAL_AGE): Promise<Discovered> {
    const { known } = this;
    if (known && performance.now() - known.at < maxAge) return Promise.resolve(known);
    return (this.fetching ??= this.fetch().finally(() => (this.fetching = undefined)));
  }

  /** Shows that the provider is up, so that a user gets our 503 and not a dead page. */
  reach(): Promise<Discovered> {
    return this.discover(RECENT_AGE);
  }

  /** The claims of a token that the provider has signed for this client, or why it is refused. */
  async verify(jwt: string): Promise<JwtClaims | string> {
    const { metadata, keys } = await this.discover();
    return verifyJwt(jwt, keys.getKey, {
      algorithms: keys.algorithms,
      issuer: metadata.issuer,
      audience: this.options.clientId,
      requiredClaims: ['iat'],
      clockTolerance: this.clockTolerance,
    });
  }

  private async fetch(): Promise<Discovered> {
    const { issuer, clientId } = this.options;
    const url = new URL(issuer);
    try {
      const settings = { [client.clockTolerance]: this.clockTolerance };
      const config = await client.discovery(url, clientId, settings, this.authentication(), {
        // In eighths of a second, which are exact. It throws if the seconds give no whole milliseconds.
        timeout: Math.max(1, Math.floor(this.timeout / 125)) / 8,
        // Each endpoint is checked below, so that plain HTTP stays on loopback.
        execute: url.protocol === 'http:' ? [client.allowInsecureRequests] : [],
      });
      const metadata = config.serverMetadata();
      checkMetadata(metadata);
      const { known } = this;
      const keys =
        known && known.metadata.jwks_uri === metadata.jwks_uri
          ? known.keys
          : keysFor({ jwksUrl: metadata.jwks_uri });
      return (this.known = { config, metadata, keys, at: performance.now() });
    } catch (error) {
      throw new UnavailableError(
        `The provider ${issuer} cannot be used: ${describeFailure(error)}`,
      );
    }
  }

  /** In a form where the provider takes that, since some do not decode the header as they should. */
  private authentication(): client.ClientAuth {
    const { clientSecret, clientAuthentication } = this.options;
    if (clientSecret === undefined) return client.None();
    const post = 'client_secret_post';
    return (server, ...rest) => {
      const isPost = clientAuthentication
        ? clientAuthentication === post
        : server.token_endpoint_auth_methods_supported?.includes(post);
      const method = isPost ? client.ClientSecretPost : client.ClientSecretBasic;
      return method(clientSecret)(server, ...rest);
    };
  }
}

function checkMetadata(metadata: client.ServerMetadata): void {
  if (metadata.issuer.includes('{'))
    throw new Error('it stands for many organisations. Give the issuer of your own');
  for (const name of [...ENDPOINTS, ...OPTIONAL_ENDPOINTS.filter((each) => metadata[each])]) {
    const endpoint = metadata[name] ?? '';
    if (!URL.canParse(endpoint) || !isSafeHttpUrl(new URL(endpoint)))
      throw new Error(`its ${name} is missing, or is not https`);
  }
}

interface Failure {
  readonly message?: string;
  readonly code?: string;
  readonly error?: string;
  readonly status?: number;
  readonly body?: { readonly issuer?: string };
  readonly cause?: Failure;
}

/** Messages and codes only. The errors' other properties hold tokens and claims. */
export function describeFailure(failure: unknown): string {
  const details: unknown[] = [];
  for (let each = failure as Failure | undefined; each; each = each.cause) {
    const { message, code, error, status, body } = each;
    details.push(message || code, error, status && `status ${status}`);
    if (body?.issuer) details.push(`it calls itself ${String(body.issuer)}`);
    // Below this stands the text that could not be parsed, which a parser's message repeats.
    if (code === 'OAUTH_PARSE_ERROR' || details.length > 12) break;
  }
  return [...new Set(details.filter((each) => typeof each === 'string'))].join(': ').slice(0, 400);
}
