import type { Entry } from 'ldapts';
import { AuthenticationError, messageOf, quote, type LoginFailureReason } from '../errors.js';
import { hasResult, RESULT, valuesOf, type Connection } from './connection.js';
import { describeFailure } from './directory.js';
import { dnKey } from './dn.js';
import type { LdapRealmOptions } from './options.js';
import {
  fillBindName,
  fillFilter,
  isDnTemplate,
  nameIn,
  nameInDn,
  slotsOfFilter,
  USERNAME,
  type NameSlot,
} from './templates.js';

export interface User {
  /** As the directory spells it. */
  readonly name: string;
  readonly entry: Entry;
}

/** One way to come from a name to an entry. */
export interface Users {
  /** Leaves the connection bound as the user. Throws `AuthenticationError` to refuse. */
  logIn(connection: Connection, username: string, password: string): Promise<User>;
  /** As whoever the connection is bound as. */
  find(connection: Connection, name: string): Promise<User | undefined>;
}

/** `attributes` are those to read from each user's entry. */
export function usersOf(options: LdapRealmOptions, attributes: readonly string[]): Users {
  const { userDn } = options;
  return userDn !== undefined && isDnTemplate(userDn)
    ? usersByDn(userDn, attributes)
    : usersBySearch(options, attributes);
}

/** Its refusal is a fault of ours, and must not look like a user's wrong password. */
export async function bindAsService(
  connection: Connection,
  { bindDn, bindPassword }: LdapRealmOptions,
): Promise<void> {
  if (bindDn === undefined) return;
  await connection.bind(bindDn, bindPassword!).catch((error: unknown) => {
    const why = describeFailure(error).replaceAll(bindPassword!, '[hidden]');
    throw new Error(`the bind as "bindDn" failed: ${why}`);
  });
}

function usersByDn(template: string, attributes: readonly string[]): Users {
  const toUser = (entry: Entry | undefined): User | undefined => {
    const name = entry && nameInDn(template, entry.dn);
    return name ? { name, entry } : undefined;
  };
  const find: Users['find'] = async (connection, name) =>
    toUser(await connection.read(fillBindName(template, name), attributes));
  return {
    find,
    async logIn(connection, username, password) {
      await bindAsUser(connection, fillBindName(template, username), password);
      // Some directories let a user bind and read nothing, which will do if only the name is needed.
      let user = await find(connection, username);
      if (!user && attributes.length === 0)
        user = toUser({ dn: (await connection.whoAmI()) ?? '' });
      if (user) return user;
      throw new Error('a user may not read their own entry. Allow that, or use "userSearch"');
    },
  };
}

function usersBySearch(options: LdapRealmOptions, wanted: readonly string[]): Users {
  const { userDn } = options;
  const { base, filter } = options.userSearch ?? { filter: activeDirectoryFilter(userDn!) };
  const slots = slotsOfFilter(filter);
  const attributes = [...new Set([...slots.map(({ attribute }) => attribute), ...wanted])];

  const find: Users['find'] = async (connection, username) => {
    const query = { filter: fillFilter(filter, { username }), attributes };
    const under = base ?? (await domainOf(connection));
    const [entry] = await connection.search(under, query, 1).catch((error: unknown) => {
      if (hasResult(error, RESULT.sizeLimitExceeded)) return [];
      throw new Error(`the search under ${quote(under)} failed: ${describeFailure(error)}`);
    });
    const name = entry && nameOf(entry, slots, options.userSearch ? 1 : slots.length);
    return name ? { name, entry } : undefined;
  };
  return {
    find,
    async logIn(connection, typed, password) {
      const username = withoutDomain(typed, userDn, slots);
      const bindsFirst = userDn !== undefined && options.bindDn === undefined;
      if (bindsFirst) await bindAsUser(connection, fillBindName(userDn, username), password);
      else await bindAsService(connection, options);
      const user = await find(connection, username);
      // An entry may hold several names, and the one that becomes its principal may be another's too.
      const named = !user || user.name === username ? user : await find(connection, user.name);
      if (!user || !named || dnKey(named.entry.dn) !== dnKey(user.entry.dn))
        throw new AuthenticationError('unknown-account');
      // Also after a first bind, which may have been another entry's.
      await bindAsUser(connection, user.entry.dn, password);
      return user;
    },
  };
}

/** An account that has no `userPrincipalName` can still bind with its short name and the domain. */
function activeDirectoryFilter(userDn: string): string {
  const short = `(sAMAccountName=${USERNAME})`;
  if (userDn.includes('\\')) return short;
  return `(|(userPrincipalName=${userDn})${short})`;
}

async function domainOf(connection: Connection): Promise<string> {
  const attribute = 'defaultNamingContext';
  const [domain] = valuesOf((await connection.read('', [attribute])) ?? { dn: '' }, attribute);
  if (domain) return domain;
  throw new Error('it names no domain, as Active Directory does. Set "userSearch.base"');
}

/** Where a template adds "@example.com" or "EXAMPLE\", the user may also type it. */
function withoutDomain(typed: string, userDn = USERNAME, slots: readonly NameSlot[]): string {
  const [before = '', after = ''] = userDn.split(USERNAME);
  const domains = [{ attribute: '', before, after }, ...slots].filter(
    (slot) => slot.after.startsWith('@') || slot.before.endsWith('\\'),
  );
  return domains.map((slot) => nameIn(slot, typed)).find(Boolean) ?? typed;
}

/**
 * The same whichever of the entry's names was typed, so that `invalidate` reaches every login. It comes
 * from one of the first `count` slots: a user who has no `uid` may be able to choose their `mail`.
 */
function nameOf(entry: Entry, slots: readonly NameSlot[], count: number): string | undefined {
  if (slots.every(({ attribute }) => valuesOf(entry, attribute).length === 0))
    throw new Error(`it does not show the ${slots[0]!.attribute} of a user. Allow reading it`);
  for (const slot of slots.slice(0, count)) {
    const names = valuesOf(entry, slot.attribute).flatMap((value) => nameIn(slot, value) ?? []);
    const inDn = nameInDn(`${slot.attribute}=${USERNAME}`, entry.dn);
    if (names.length > 0) return names.find((name) => name === inDn) ?? names.sort()[0];
  }
  return undefined;
}

async function bindAsUser(connection: Connection, name: string, password: string): Promise<void> {
  await connection.bind(name, password).catch((error: unknown) => {
    const reason = reasonOf(error);
    throw reason ? new AuthenticationError(reason) : error;
  });
}

/** `undefined` if the fault is the directory's. */
function reasonOf(error: unknown): LoginFailureReason | undefined {
  const message = messageOf(error);
  if (hasResult(error, RESULT.noSuchObject, RESULT.invalidDnSyntax)) return 'unknown-account';
  if (hasResult(error, RESULT.invalidCredentials, RESULT.inappropriateAuthentication)) {
    // Active Directory's codes for an account that is restricted, expired, disabled or locked.
    return /\bdata (?:53[0-3]|701|77[35])\b/.test(message)
      ? 'locked-account'
      : 'incorrect-credentials';
  }
  // 389 Directory Server and FreeIPA say it this way.
  const isRefusal = hasResult(error, RESULT.constraintViolation, RESULT.unwillingToPerform);
  return isRefusal && /account|retry limit|failed logins/i.test(message)
    ? 'locked-account'
    : undefined;
}
