import { AuthenticationError } from '../errors.js';
import { SELF } from '../foundation/self.js';
import { factorsOfClaims } from '../jwt/claim-factors.js';
import { loginOfClaims } from '../jwt/claim-options.js';
import { invalidToken, isNo, readId, type JwtClaims } from '../jwt/claims.js';
import { MissingGrants } from '../jwt/missing-grants.js';
import {
  explanationOf,
  REALM_HOOKS,
  type AuthenticationInfo,
  type AuthenticationToken,
  type IdPrefix,
  type Realm,
  type RealmHooks,
} from '../realm-hooks/index.js';
import { CallbackToken } from './callback-token.js';
import type { Confirmed } from './code-flow.js';
import { LoginEndpoint } from './login-endpoint.js';
import { isForManyOrganisations } from './metadata.js';
import { checkOptions, type OidcRealmOptions } from './options.js';
import { Provider } from './provider.js';

/** Logs a browser in through an OpenID provider. It brings the filter `authcOidc`. */
export class OidcRealm implements Realm {
  /** @internal */
  static readonly [REALM_HOOKS]: RealmHooks<OidcRealm> = {
    takesPasswords: false,
    limitedLogins: ({ [SELF]: realm }) =>
      realm.#provider.options.limitClaim === undefined ? undefined : 'cookie',
    idPrefix: ({ [SELF]: realm }) => realm.#idPrefix,
    start({ [SELF]: realm }, { realmTimeout, advise }) {
      realm.#provider.timeout = realmTimeout;
      realm.#provider.advise = realm.#missingGrants.advise = advise;
    },
    filter: {
      name: 'authcOidc',
      storedAs: 'oidc',
      open: ({ [SELF]: realm }, app) => new LoginEndpoint(realm.#provider, app),
    },
  };

  /** @internal */
  readonly [SELF]: OidcRealm = this;
  readonly name: string;
  readonly principalPrefix?: string;
  readonly missingTenantSetting?: string;
  // A private field, so that logging the realm shows no secret.
  readonly #provider: Provider;
  readonly #missingGrants: MissingGrants;

  constructor(options: OidcRealmOptions) {
    checkOptions(options);
    this.name = options.name ?? 'OidcRealm';
    this.principalPrefix = options.principalPrefix;
    if (options.tenantClaim === undefined) this.missingTenantSetting = 'its "tenantClaim" option';
    this.#provider = new Provider({ ...options }, () => this.#hasOwnLogin);
    this.#missingGrants = new MissingGrants(this.#provider.options);
  }

  supports(token: AuthenticationToken): boolean {
    return CallbackToken.isFrom(this.#provider, token);
  }

  /** The claims are in `attributes`. A subclass can look the user up by them, and change the result. */
  async getAuthenticationInfo(token: AuthenticationToken): Promise<AuthenticationInfo> {
    if (!CallbackToken.isFrom(this.#provider, token))
      throw new AuthenticationError('invalid-token');
    try {
      return this.#loginOf(await token.redeem(), token.tenant);
    } catch (error) {
      token.refusal = explanationOf(error);
      // The filter logs it with the browser's request, so the module need not.
      throw token.refusal ? new AuthenticationError('invalid-token') : error;
    }
  }

  #loginOf({ claims, idClaims }: Confirmed, tenant: string | undefined): AuthenticationInfo {
    const { options } = this.#provider;
    const login = loginOfClaims(claims, options, tenant);
    if (isUnverifiedEmail(String(login.principal), claims, options))
      throw invalidToken(
        'The provider does not give email_verified as true for this address. Have the user verify it, or take another principalClaim.',
      );
    // UserInfo is about the user, and says nothing of how this login was made.
    if (options.factors) login.factors = factorsOfClaims(idClaims, options.factors);
    this.#missingGrants.checkFactors(idClaims);
    this.#missingGrants.check(claims);
    const prefix = this.#idPrefix?.text;
    if (prefix === undefined) return login;
    // Entra does not promise that two organisations never have the same `sub`.
    const organisation = isForManyOrganisations(options) ? `${readId(claims, 'tid', 'tid')}/` : '';
    return { ...login, principal: `${prefix}${organisation}${login.principal}` };
  }

  /** No issuer holds a "#". The scheme is left out, since its ":" would divide a permission. */
  get #idPrefix(): IdPrefix | undefined {
    const { issuer, principalClaim } = this.#provider.options;
    if (principalClaim !== undefined) return undefined;
    const { host, pathname } = new URL(issuer);
    return { text: `${host}${pathname.replace(/\/$/, '')}#`, isCertain: !this.#hasOwnLogin };
  }

  get #hasOwnLogin(): boolean {
    return this.getAuthenticationInfo !== OidcRealm.prototype.getAuthenticationInfo;
  }
}

/** Many providers let a user enter any address. If the provider omits `email_verified`, the app can give a function. */
function isUnverifiedEmail(
  principal: string,
  claims: JwtClaims,
  { principalClaim }: OidcRealmOptions,
): boolean {
  const verified = claims.email_verified;
  if (typeof principalClaim !== 'function')
    return principalClaim === 'email' && String(verified) !== 'true';
  return isNo(verified) && principal.toLowerCase() === String(claims.email).toLowerCase();
}
