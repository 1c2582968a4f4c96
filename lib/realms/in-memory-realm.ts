import { createHash, timingSafeEqual } from 'node:crypto';
import { AuthenticationError, ConfigurationError, messageOf } from '../errors.js';
import {
  type Check,
  listOf,
  must,
  oneOf,
  recordOf,
  shape,
  text,
} from '../foundation/option-checks.js';
import { principalPrefix } from '../foundation/principal-prefix.js';
import { isTooLong, MAX_PASSWORD_BYTES } from '../passwords/password-service.js';
import { looksLikeBareDigest, parseStoredHash } from '../passwords/stored-hash.js';
import { parseParts } from '../permissions/parts.js';
import type { PrincipalCollection } from '../identity/principals.js';
import type { AuthenticationInfo, AuthorizationInfo, Realm } from './realm.js';
import type { UsernamePasswordToken } from './tokens.js';

/** A user with neither `password` nor `passwordHash` has grants here, and logs in elsewhere. */
interface InMemoryUser {
  password?: string;
  passwordHash?: string;
  /** For a `passwordHash` that is a bare salted digest. */
  salt?: string | Uint8Array;
  roles?: readonly string[];
  permissions?: readonly string[];
}

interface InMemoryAccounts {
  users?: Record<string, InMemoryUser>;
  /** The permissions of each role. A user may also hold a role that is not listed. */
  roles?: Record<string, readonly string[]>;
}

export interface InMemoryRealmOptions extends InMemoryAccounts {
  /** Default: `'InMemoryRealm'`. */
  name?: string;
  answersFor?: 'any' | 'own';
  /** Put before each principal of this realm, such as `'staff.'`. */
  principalPrefix?: string;
  /** The users and roles of each tenant, in place of `users` and `roles`. */
  tenants?: Record<string, InMemoryAccounts>;
}

/** Maps, so that a user named "constructor" is like any other. */
interface Directory {
  users: Map<string, InMemoryUser>;
  roles: Map<string, readonly string[]>;
}

/** Users and roles that are written in the app's configuration. */
export class InMemoryRealm implements Realm {
  readonly name: string;
  readonly answersFor?: 'any' | 'own';
  readonly principalPrefix?: string;
  readonly missingTenantSetting?: string;
  // A private field, so that logging the realm shows no password. No tenants: one, under `undefined`.
  readonly #directories = new Map<string | undefined, Directory>();

  constructor(options: InMemoryRealmOptions) {
    checkOptions(options, 'InMemoryRealm');
    this.name = options.name ?? 'InMemoryRealm';
    this.answersFor = options.answersFor;
    this.principalPrefix = options.principalPrefix;
    if (options.tenants === undefined) {
      this.missingTenantSetting = 'its "tenants" option in place of "users" and "roles"';
      this.#directories.set(undefined, toDirectory(options));
    }
    for (const [tenant, accounts] of Object.entries(options.tenants ?? {})) {
      this.#directories.set(tenant, toDirectory(accounts));
    }
  }

  getAuthenticationInfo(token: UsernamePasswordToken): AuthenticationInfo | null {
    const principal = token.username;
    const user = this.#directoryOf(token.tenant)?.users.get(principal);
    if (user?.passwordHash !== undefined) {
      return { principal, credentials: user.passwordHash, salt: user.salt };
    }
    if (user?.password === undefined) return null;
    if (isSameText(token.password, user.password)) return { principal, verified: true };
    throw new AuthenticationError('incorrect-credentials');
  }

  getAuthorizationInfo(principals: PrincipalCollection): AuthorizationInfo | null {
    const directory = this.#directoryOf(principals.tenant);
    const user = directory?.users.get(principals.fromRealm(this.name) ?? principals.primary);
    if (directory === undefined || user === undefined) return null;
    const { roles = [], permissions = [] } = user;
    return {
      roles: [...roles],
      permissions: [...permissions, ...roles.flatMap((role) => directory.roles.get(role) ?? [])],
    };
  }

  /** @internal For the access map. A role that several tenants define has the permissions of all. */
  listRoles(): Record<string, string[]> {
    const merged = new Map<string, string[]>();
    for (const { roles } of this.#directories.values()) {
      for (const [role, permissions] of roles) {
        merged.set(role, [...new Set([...(merged.get(role) ?? []), ...permissions])]);
      }
    }
    return Object.fromEntries(merged);
  }

  #directoryOf(tenant: string | undefined): Directory | undefined {
    return this.#directories.get(undefined) ?? this.#directories.get(tenant);
  }
}

/** Copies, since a later change to the options would pass by the checks and the cache. */
function toDirectory({ users = {}, roles = {} }: InMemoryAccounts): Directory {
  const copyOf = (user: InMemoryUser): InMemoryUser => ({
    ...user,
    roles: user.roles?.slice(),
    permissions: user.permissions?.slice(),
  });
  return {
    users: new Map(Object.entries(users).map(([name, user]) => [name, copyOf(user)])),
    roles: new Map(Object.entries(roles).map(([name, permissions]) => [name, [...permissions]])),
  };
}

/** Digests have one length, so the time taken does not tell the password's. */
function isSameText(given: string, expected: string): boolean {
  const digest = (value: string): Buffer => createHash('sha256').update(value, 'utf16le').digest();
  return timingSafeEqual(digest(given), digest(expected));
}

/** Turns a parser into a check that names the option. */
function readableBy(parse: (value: string) => unknown): Check {
  return (value, path) => {
    text(value, path);
    try {
      parse(value as string);
    } catch (cause) {
      throw new ConfigurationError(`The option "${path}" is wrong. ${messageOf(cause)}`, { cause });
    }
  };
}

const checkPermissions = listOf(readableBy(parseParts));

const checkPassword = must(
  `a string of 1 to ${MAX_PASSWORD_BYTES} bytes`,
  (value) => typeof value === 'string' && value !== '' && !isTooLong(value),
);

const userFields = {
  password: checkPassword,
  passwordHash: readableBy((stored) => looksLikeBareDigest(stored) || parseStoredHash(stored)),
  salt: must(
    'a string or a Uint8Array',
    (value) => typeof value === 'string' || ArrayBuffer.isView(value),
  ),
  roles: listOf(text),
  permissions: checkPermissions,
};

const checkUser: Check = (value, path) => {
  shape(userFields)(value, path);
  const user = value as InMemoryUser;
  if (user.password !== undefined && user.passwordHash !== undefined) {
    throw new ConfigurationError(`The user "${path}" has "password" and "passwordHash". Keep one.`);
  }
  if (user.salt !== undefined && user.passwordHash === undefined) {
    throw new ConfigurationError(`The user "${path}" has a "salt", which needs a "passwordHash".`);
  }
  // An environment variable that is not set must not quietly make a user who cannot log in.
  if ((user.password ?? user.passwordHash) === undefined) {
    if ('password' in user) checkPassword(undefined, `${path}.password`);
    if ('passwordHash' in user) text(undefined, `${path}.passwordHash`);
  }
};

const checkUsers: Check = (value, path) => {
  recordOf(checkUser)(value, path);
  if (Object.hasOwn(value as object, '')) {
    throw new ConfigurationError(`The option "${path}" has a user with an empty name. Name it.`);
  }
};

const accountFields = { users: checkUsers, roles: recordOf(checkPermissions) };

const checkOptions: Check = (value, path) => {
  shape({
    name: text,
    answersFor: oneOf('any', 'own'),
    principalPrefix,
    ...accountFields,
    tenants: recordOf(shape(accountFields)),
  })(value, path);
  const { users, roles, tenants } = value as InMemoryRealmOptions;
  if (tenants !== undefined && (users ?? roles) !== undefined) {
    throw new ConfigurationError(
      `${path} has "users" or "roles" beside "tenants". Move them into a tenant.`,
    );
  }
};
