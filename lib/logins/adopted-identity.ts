import { toLoginGrants } from '../authorization/grant-list.js';
import { toLimits } from '../authorization/login-limits.js';
import { ConfigurationError } from '../errors.js';
import { idText } from '../foundation/id-text.js';
import { describeUnlessOnly, describeValue } from '../foundation/option-checks.js';
import type { Log } from '../foundation/reporter.js';
import { toFactors } from '../identity/factors.js';
import { bareLogin, hasExpired, NO_ATTRIBUTES, type Login } from '../identity/login.js';
import {
  Principals,
  toPrincipal,
  type Principal,
  type PrincipalInput,
} from '../identity/principals.js';
import type { AuthorizationInfo, FactorTimes, LimitTo } from '../realms/realm.js';

export interface IdentityInfo<Id extends PrincipalInput = Principal> extends AuthorizationInfo {
  principal: Id;
  attributes?: Record<string, unknown>;
  tenant?: string;
  /** Narrows this login, as for a read-only key. */
  limitTo?: LimitTo | null;
  /** In milliseconds since 1970. From then on the caller is a guest, in an open stream too. */
  expiresAt?: number | null;
  /** When the user proved each factor, for `@RequiresFactor`. */
  factors?: FactorTimes | null;
}

/** What `identify` and `identifyMessage` return. `undefined`, `null`, `false` and `''` mean a guest. */
export type Identified = PrincipalInput | IdentityInfo<PrincipalInput> | null | undefined | false;

const FIELDS = [
  'principal',
  'roles',
  'permissions',
  'limitTo',
  'attributes',
  'tenant',
  'expiresAt',
  'factors',
];

/**
 * `source` is the option that gave `given`. `tenant` is the one to assume if it names none.
 * The login may have expired.
 */
export function adoptLogin(
  given: unknown,
  tenant: string | undefined,
  source: string,
  log: Log,
): Login | undefined {
  if (given === undefined || given === null || given === false || given === '') return undefined;
  if (typeof given === 'string') return bareLogin(new Principals(given, tenant), 'identify');
  if (typeof given !== 'object' || idText(given) !== undefined)
    return bareLogin(new Principals(toPrincipal(given, source), tenant), 'identify');

  // A user record has no "principal"; a misspelt "tenant" would let the login into every tenant.
  const found = describeUnlessOnly(FIELDS, given);
  if (found !== undefined) {
    throw new ConfigurationError(
      `${source} gave ${found}. Give the user's id, or { ${FIELDS.join(', ')} }.`,
    );
  }
  const info = given as IdentityInfo;
  const expiresAt = info.expiresAt == null ? undefined : Number(info.expiresAt);
  // It makes a guest, so nothing else about it is an error.
  if (hasExpired(info))
    return {
      ...bareLogin(new Principals(idText(info.principal) ?? '', tenant), 'identify'),
      expiresAt,
    };
  const limits = toLimits(info.limitTo, source, log);
  const factors = toFactors(info.factors, (problem) => {
    throw new ConfigurationError(`${source} ${problem}`);
  });
  return {
    principals: new Principals(
      toPrincipal(info.principal, source),
      // A user whose tenant is null belongs to none, and not to whichever one the request names.
      'tenant' in info ? toTenant(info.tenant, source) : tenant,
      undefined,
      limits,
    ),
    provedBy: 'identify',
    provedAt: undefined,
    factors: limits.length > 0 ? undefined : factors,
    attributes: info.attributes ?? NO_ATTRIBUTES,
    grants: toLoginGrants(info, source, log),
    expiresAt,
  };
}

export function toTenant(given: unknown, source: string): string | undefined {
  if (given === undefined || given === null || given === '') return undefined;
  const text = typeof given === 'string' || typeof given === 'object' ? idText(given) : undefined;
  if (text) return text;
  throw new ConfigurationError(
    `${source} gave ${describeValue(given)} as the tenant. Give a string or undefined, and no promise.`,
  );
}
