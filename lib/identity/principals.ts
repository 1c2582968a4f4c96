import { ConfigurationError } from '../errors.js';
import { idText, mayBeRounded, ROUNDING_FIX, type IdObject } from '../foundation/id-text.js';
import { describeValue } from '../foundation/option-checks.js';

/** A user's id. A number is kept as a string. */
export type Principal = string | number;

/** Whatever is taken as a principal. */
export type PrincipalInput = Principal | bigint | IdObject;

/** Who a subject is, to each realm that authenticated it. */
export interface PrincipalCollection {
  /** The principal from the first realm that accepted the login. */
  readonly primary: string;
  readonly tenant: string | undefined;
  /** The principal that this realm gave, if it accepted the login. */
  fromRealm(name: string): string | undefined;
}

/**
 * The key under which a realm of this package tells how all its principals begin. No password
 * then logs in as one of those, since a user may have chosen their own name.
 */
export const PRINCIPAL_PREFIX = Symbol.for('nestjs-shiro.principal-prefix');

export interface PrincipalPrefix {
  readonly text: string;
  /** False if a subclass may give other principals. */
  readonly isCertain: boolean;
}

export function principalPrefixOf(realm: object): PrincipalPrefix | undefined {
  return (realm as { [PRINCIPAL_PREFIX]?: PrincipalPrefix })[PRINCIPAL_PREFIX];
}

export type RealmPrincipal = readonly [realm: string, principal: string];

/** A checked `limitTo`. */
export interface LoginLimit {
  readonly roles: readonly string[];
  readonly permissions: readonly string[];
}

const NO_REALMS: readonly RealmPrincipal[] = [];

export class Principals implements PrincipalCollection {
  /** Spells out who this is to the realms, each piece behind its length so none can run together. */
  readonly key: string;
  /**
   * The `limitTo` of each realm that gave one. They are kept here, and not beside the login's grants,
   * so that they also hold where an app hands `subject.principals` to the authorizer.
   */
  declare readonly limits?: readonly LoginLimit[];

  constructor(
    readonly primary: string,
    readonly tenant: string | undefined,
    readonly byRealm: readonly RealmPrincipal[] = NO_REALMS,
    limits?: readonly LoginLimit[],
  ) {
    if (limits?.length) this.limits = limits;
    let key = `${primary.length}:${primary}`;
    if (tenant !== undefined) key += `@${tenant.length}:${tenant}`;
    for (const [realm, principal] of byRealm) {
      key += `+${realm.length}:${realm}${principal.length}:${principal}`;
    }
    this.key = key;
  }

  fromRealm(name: string): string | undefined {
    return this.byRealm.find(([realm]) => realm === name)?.[1];
  }

  /** Each principal under which this subject can be invalidated or logged out. */
  all(): string[] {
    return [...new Set([this.primary, ...this.byRealm.map(([, principal]) => principal)])];
  }
}

/** `source` names who gave the value, for the error. */
export function toPrincipal(value: unknown, source: string): string {
  const text = idText(value);
  if (text) return text;
  if (mayBeRounded(value)) {
    throw new ConfigurationError(
      `${source} gave a number past 2^53 as a principal, which may be another user's id rounded. ${ROUNDING_FIX}`,
    );
  }
  throw new ConfigurationError(
    `${source} gave ${describeValue(value)} as a principal. Give a non-empty string or a number.`,
  );
}

/** `realms` are the names to ask a collection about, if the app made it itself. */
export function toPrincipals(
  who: PrincipalInput | PrincipalCollection,
  realms: readonly string[],
  source: string,
): Principals {
  if (who instanceof Principals) return who;
  if (typeof who !== 'object' || who === null || !('primary' in who))
    return new Principals(toPrincipal(who, source), undefined);
  const primary = toPrincipal(who.primary, source);
  const byRealm = realms.flatMap((realm): RealmPrincipal[] => {
    const principal = who.fromRealm(realm);
    return principal === undefined ? [] : [[realm, toPrincipal(principal, source)]];
  });
  return new Principals(primary, who.tenant, byRealm);
}
