import * as client from 'openid-client';
import { ConfigurationError, UnavailableError } from '../errors.js';
import { invalidToken, quoteClaim, type JwtClaims } from '../jwt/claims.js';
import { keysFor, type Keys } from '../jwt/keys.js';
import { verifyJwt } from '../jwt/verify.js';
import { checkJoseVersion } from '../jwt/version.js';
import { DEFAULT_REALM_TIMEOUT } from '../overload/deadline.js';
import type { Advise } from '../realm-hooks/index.js';
import { describeFailure } from './failures.js';
import { checkEndpoints, isForManyOrganisations, issuersOf } from './metadata.js';
import type { OidcRealmOptions } from './options.js';

const USUAL_AGE = 600_000;
/** Before a browser is sent there. It bounds what guests can make us ask of the provider. */
const RECENT_AGE = 1000;
const WELL_KNOWN = '/.well-known/openid-configuration';

export interface Discovered {
  readonly config: client.Configuration;
  readonly metadata: client.ServerMetadata;
  readonly issuers: string[];
  readonly keys: Keys;
  readonly at: number;
}

/** What one provider publishes of itself. Nothing is fetched until a login needs it. */
export class Provider {
  timeout = DEFAULT_REALM_TIMEOUT;
  advise: Advise = () => undefined;
  /** Set once the provider has refused the client's secret in the form, and taken it in the header. */
  prefersBasic = false;
  /** In seconds. */
  readonly clockTolerance: number;
  private known: Discovered | undefined;
  private fetching: Promise<Discovered> | undefined;

  /** `hasOwnLogin` tells whether a subclass of the realm looks at the claims too. */
  constructor(
    readonly options: OidcRealmOptions,
    readonly hasOwnLogin: () => boolean,
  ) {
    // The peer range is open, so that an app which has version 5 for its own use still installs.
    if (!('discovery' in client))
      throw new ConfigurationError(
        'OidcRealm needs openid-client 6. Run: npm install openid-client@6',
      );
    checkJoseVersion('OidcRealm');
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

  /** The claims of a token that the provider has signed for this client. Rejects as `verifyJwt` does. */
  async verify(jwt: string): Promise<JwtClaims> {
    const { issuers, keys } = await this.discover();
    const claims = await verifyJwt(jwt, keys.getKey, {
      algorithms: keys.algorithms,
      audience: this.options.clientId,
      requiredClaims: ['iat'],
      clockTolerance: this.clockTolerance,
    });
    if (issuers.includes(claims.iss)) return claims;
    const expected = isForManyOrganisations(this.options)
      ? 'that of an organisation whose tid is in requiredClaims'
      : "the provider's";
    throw invalidToken(`The token's iss is ${quoteClaim(claims.iss)}, and not ${expected}.`);
  }

  private async fetch(): Promise<Discovered> {
    const { options, known } = this;
    const { issuer, allowHttp } = options;
    const from = documentUrlOf(options);
    try {
      const config = await this.configure(from);
      const metadata = config.serverMetadata();
      const issuers = issuersOf(metadata, options);
      checkEndpoints(metadata, options);
      const keys =
        known && known.metadata.jwks_uri === metadata.jwks_uri
          ? known.keys
          : keysFor({ jwksUrl: metadata.jwks_uri, allowHttp });
      return (this.known = { config, metadata, issuers, keys, at: performance.now() });
    } catch (error) {
      const why = await describeFailure(error);
      throw new UnavailableError(
        from
          ? `The provider ${issuer} cannot be used through ${from}: ${why}`
          : `The provider ${issuer} cannot be used: ${why}. If the app must reach it by another address than the browser, give that as discoveryUrl.`,
      );
    }
  }

  private async configure(from: string | undefined): Promise<client.Configuration> {
    const { issuer, clientId } = this.options;
    const settings = { [client.clockTolerance]: this.clockTolerance };
    const isPlain = [issuer, from].some((url) => url && new URL(url).protocol === 'http:');
    const config = await client.discovery(
      new URL(issuer),
      clientId,
      settings,
      this.authentication(),
      {
        // In eighths of a second, which are exact. It throws if the seconds give no whole milliseconds.
        timeout: Math.max(1, Math.floor(this.timeout / 125)) / 8,
        // `checkEndpoints` keeps plain HTTP to where the options allow it.
        execute: isPlain ? [client.allowInsecureRequests] : [],
        // Given the document's own URL, openid-client would not compare the issuer.
        [client.customFetch]: (url, init) => fetch(from ?? url, init),
      },
    );
    config[client.customFetch] = (url, init) => fetch(url, init);
    return config;
  }

  /** The secret goes into the Basic header, unless the call has put it into the form. */
  private authentication(): client.ClientAuth {
    const { clientSecret } = this.options;
    return (server, own, form, headers) => {
      const isBasic = clientSecret !== undefined && !form.has('client_secret');
      const method = isBasic ? client.ClientSecretBasic(clientSecret) : client.None();
      return method(server, own, form, headers);
    };
  }
}

/** `undefined` if it is the usual one, below the issuer. */
function documentUrlOf({ discoveryUrl }: OidcRealmOptions): string | undefined {
  if (discoveryUrl === undefined) return undefined;
  const url = new URL(discoveryUrl);
  if (!url.pathname.includes('/.well-known/'))
    url.pathname = url.pathname.replace(/\/$/, '') + WELL_KNOWN;
  return url.href;
}
