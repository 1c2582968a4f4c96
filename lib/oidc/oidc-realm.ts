import { loginOfClaims, unmetClaimOf } from '../jwt/claim-options.js';
import { invalidToken, type JwtClaims } from '../jwt/claims.js';
import { ID_PREFIX, type IdPrefix } from '../realms/principal-prefixes.js';
import type { AuthenticationInfo, Realm } from '../realms/realm.js';
import { START_UP, type RealmWarning, type StartUpSettings } from '../realms/start-up.js';
import {
  LIMITED_TOKENS,
  TAKES_NO_PASSWORDS,
  type AuthenticationToken,
  type LimitedTokens,
} from '../realms/tokens.js';
import { REALM_FILTERS } from '../transports/http/realm-filters.js';
import { OIDC_FILTERS } from './authc-oidc.filter.js';
import { CallbackToken } from './callback-token.js';
import { PROVIDER } from './login-endpoint.js';
import { checkOptions, type OidcRealmOptions } from './options.js';
import { Provider } from './provider.js';

/** Logs a browser in through an OpenID provider. It brings the filter `authcOidc`. */
export class OidcRealm implements Realm {
  /** @internal */
  static readonly [REALM_FILTERS] = OIDC_FILTERS;

  readonly name: string;
  readonly principalPrefix?: string;
  readonly missingTenantSetting?: string;
  // A private field, so that logging the realm shows no secret.
  readonly #provider: Provider;

  constructor(options: OidcRealmOptions) {
    checkOptions(options);
    this.name = options.name ?? 'OidcRealm';
    this.principalPrefix = options.principalPrefix;
    if (options.tenantClaim === undefined) this.missingTenantSetting = 'its "tenantClaim" option';
    this.#provider = new Provider({ ...options });
  }

  /** @internal */
  get [TAKES_NO_PASSWORDS](): true {
    return true;
  }

  /** @internal */
  get [LIMITED_TOKENS](): LimitedTokens {
    return this.#provider.options.limitClaim === undefined ? undefined : 'cookie';
  }

  supports(token: AuthenticationToken): boolean {
    return CallbackToken.isFrom(this.#provider, token);
  }

  /** The claims are in `attributes`. A subclass can look the user up by them, and change the result. */
  async getAuthenticationInfo(token: AuthenticationToken): Promise<AuthenticationInfo> {
    const { options } = this.#provider;
    if (!CallbackToken.isFrom(this.#provider, token)) throw invalidToken();
    const claims = (await token.redeem())?.claims;
    if (!claims) throw invalidToken();
    const unmet = unmetClaimOf(claims, options);
    if (unmet !== undefined) token.refusal = `its ${unmet} does not meet requiredClaims`;
    const login = loginOfClaims(claims, options, token.tenant);
    if (isUnverifiedEmail(String(login.principal), claims, options)) {
      token.refusal = 'its email_verified is not true';
      throw invalidToken();
    }
    return { ...login, principal: `${this[ID_PREFIX]?.text ?? ''}${login.principal}` };
  }

  /**
   * No issuer holds a "#". The scheme is left out, since its ":" would divide a permission.
   * @internal
   */
  get [ID_PREFIX](): IdPrefix | undefined {
    const { issuer, principalClaim } = this.#provider.options;
    if (principalClaim !== undefined) return undefined;
    const { host, pathname } = new URL(issuer);
    const isCertain = this.getAuthenticationInfo === OidcRealm.prototype.getAuthenticationInfo;
    return { text: `${host}${pathname.replace(/\/$/, '')}#`, isCertain };
  }

  /** @internal */
  get [PROVIDER](): Provider {
    return this.#provider;
  }

  /** @internal */
  [START_UP]({ realmTimeout }: StartUpSettings): RealmWarning[] {
    this.#provider.timeout = realmTimeout;
    return [];
  }
}

/** Many providers let a user enter any address. A function is the way for one that never says. */
function isUnverifiedEmail(
  principal: string,
  claims: JwtClaims,
  { principalClaim }: OidcRealmOptions,
): boolean {
  const verified = String(claims.email_verified);
  if (typeof principalClaim !== 'function')
    return principalClaim === 'email' && verified !== 'true';
  return verified === 'false' && principal.toLowerCase() === String(claims.email).toLowerCase();
}
