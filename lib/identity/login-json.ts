// A login as sessions, remember-me tokens and the owners of API keys store it.
// Users' stores hold this, so a change needs a new version of each of those formats.
import { isRecord, isText } from '../foundation/option-checks.js';
import { NO_ATTRIBUTES, type Login, type LoginGrants, type ParentLogin } from './login.js';
import { Principals, type LoginLimit, type RealmPrincipal } from './principals.js';

export interface LoginJson {
  primary: string;
  tenant?: string;
  byRealm: readonly RealmPrincipal[];
  attributes?: Login['attributes'];
  grants?: LoginGrants;
  expiresAt?: number;
  limits?: readonly LoginLimit[];
  parents?: readonly ParentLogin[];
}

type StoredProof = Pick<Login, 'provedBy' | 'provedAt' | 'factors'>;

/** What is not written: a record says how it was proved, and the rest is for one request. */
type Unwritten = keyof StoredProof | 'previous' | 'joined' | 'session' | 'reread';

export function toLoginJson(login: Login): LoginJson {
  const { principals, attributes, grants, expiresAt, parents } = login;
  const { primary, tenant, byRealm, limits } = principals;
  // A new field of `Login` does not compile until it is written here, or listed above.
  const written = {
    attributes: Object.keys(attributes).length > 0 ? attributes : undefined,
    grants,
    expiresAt,
    parents,
  } satisfies Record<Exclude<keyof Login, Unwritten | 'principals'>, unknown>;
  // A script in Redis finds the tenant by this order.
  return { primary, tenant, byRealm, ...written, limits };
}

/** Throws for one that is damaged, so that no restriction is read as missing. */
export function fromLoginJson(json: LoginJson, proof: StoredProof): Login {
  const { primary, tenant, byRealm, attributes, grants, expiresAt, limits, parents } = json;
  const isWhole =
    isText(primary) &&
    Array.isArray(byRealm) &&
    isAbsentOr(limits, (list) => list.length > 0 && list.every(isGrants)) &&
    isAbsentOr(parents, (list) => list.length > 0 && list.every(isParent));
  if (!isWhole) throw new Error('The login is damaged.');
  return {
    principals: new Principals(primary, tenant, byRealm, limits),
    provedBy: proof.provedBy,
    provedAt: proof.provedAt,
    factors: limits ? undefined : proof.factors,
    attributes: attributes ?? NO_ATTRIBUTES,
    grants,
    expiresAt,
    parents,
    // Remember-me sets this by a spread. If that added the field, each copy would get a V8 class of its own.
    reread: undefined,
  };
}

function isAbsentOr<T>(value: T | undefined, holds: (value: T) => boolean): boolean {
  return value === undefined || holds(value);
}

function isGrants({ roles, permissions }: LoginGrants): boolean {
  return [roles, permissions].every(
    (list) => Array.isArray(list) && list.every((each) => typeof each === 'string'),
  );
}

function isParent({ attributes, grants }: ParentLogin): boolean {
  return isRecord(attributes) && isAbsentOr(grants, isGrants);
}
