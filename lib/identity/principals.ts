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
  /** The principal as this realm gave it, with no prefix, if it accepted the login. */
  fromRealm(name: string): string | undefined;
}

/** `id` is the realm's own spelling. It is there only if the realm has a `principalPrefix`. */
export type RealmPrincipal = readonly [realm: string, principal: string, id?: string];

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
    const entry = this.byRealm.find(([realm]) => realm === name);
    return entry?.[2] ?? entry?.[1];
  }

  /** False for a namesake of another realm or tenant. */
  isSameUser(other: Principals): boolean {
    if (this.tenant !== other.tenant) return false;
    if (this.byRealm.length + other.byRealm.length === 0) return this.primary === other.primary;
    return this.byRealm.some(([realm]) => this.fromRealm(realm) === other.fromRealm(realm));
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
