import type { Entry } from 'ldapts';
import { quote } from '../errors.js';
import { explanationOf, refusal, type Advise } from '../realm-hooks/index.js';
import { bindAsService, bindAsUser } from './binds.js';
import { hasResult, RESULT, valuesOf, type Connection } from './connection.js';
import { searchFailure } from './directory.js';
import { dnKey } from './dn.js';
import type { LdapRealmOptions } from './options.js';
import {
  fillBindName,
  fillFilter,
  isDnTemplate,
  nameIn,
  nameInDn,
  slotOfDn,
  slotsOfFilter,
  USERNAME,
  type NameSlot,
} from './templates.js';

export interface User {
  /** As the directory spells it. */
  readonly name: string;
  /** Where in the entry the name stands. */
  readonly slot: NameSlot;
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
export function usersOf(
  options: LdapRealmOptions,
  attributes: readonly string[],
  advise: Advise,
): Users {
  const { userDn } = options;
  return userDn !== undefined && isDnTemplate(userDn)
    ? usersByDn(userDn, attributes)
    : usersBySearch(options, attributes, advise);
}

function usersByDn(template: string, attributes: readonly string[]): Users {
  const slot = slotOfDn(template);
  const toUser = (entry: Entry | undefined): User | undefined => {
    const name = entry && nameInDn(template, entry.dn);
    return name ? { name, slot, entry } : undefined;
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

function usersBySearch(
  options: LdapRealmOptions,
  wanted: readonly string[],
  advise: Advise,
): Users {
  const { userDn } = options;
  const { base, filter } = options.userSearch ?? { filter: activeDirectoryFilter(userDn!) };
  const slots = slotsOfFilter(filter);
  const attributes = [...new Set([...slots.map(({ attribute }) => attribute), ...wanted])];

  /** Gives the reason if there is no such user. */
  async function search(connection: Connection, username: string): Promise<User | Error> {
    const query = { filter: fillFilter(filter, { username }), attributes };
    const under = base ?? (await domainOf(connection));
    const entries = await connection.search(under, query, 1).catch((error: unknown) => {
      if (hasResult(error, RESULT.sizeLimitExceeded)) return undefined;
      throw searchFailure(under, error);
    });
    if (!entries) return ambiguous(username);
    const [entry] = entries;
    if (!entry) return notFound(under);
    const named = nameOf(entry, slots, options.userSearch ? 1 : slots.length);
    return named ? { ...named, entry } : nameless(entry, slots[0]!);
  }
  return {
    async find(connection, name) {
      const user = await search(connection, name);
      if (!(user instanceof Error)) return user;
      const { level, text } = explanationOf(user)!;
      if (level !== 'debug') advise(`gave a user no roles. ${text}`);
      return undefined;
    },
    async logIn(connection, typed, password) {
      const username = withoutDomain(typed, userDn, slots);
      const bindsFirst = userDn !== undefined && options.bindDn === undefined;
      if (bindsFirst) await bindAsUser(connection, fillBindName(userDn, username), password);
      else await bindAsService(connection, options);
      const user = await search(connection, username);
      if (user instanceof Error) throw user;
      // An entry may hold several names, and the one that becomes its principal may be another's too.
      const named = user.name === username ? user : await search(connection, user.name);
      if (named instanceof Error) throw named;
      if (dnKey(named.entry.dn) !== dnKey(user.entry.dn)) throw ambiguous(user.name);
      // Also after a first bind, which may have been another entry's.
      await bindAsUser(connection, user.entry.dn, password);
      return user;
    },
  };
}

/** It does not repeat the name, since users sometimes type their password there. */
function notFound(base: string): Error {
  return refusal(
    'unknown-account',
    `No entry under ${quote(base)} matches the name. If the user exists, check "userSearch", and that "bindDn" may read them.`,
    { level: 'debug' },
  );
}

function ambiguous(name: string): Error {
  return refusal(
    'unknown-account',
    `Two entries or more match ${quote(name)}. Rename one, or narrow the base or the filter of "userSearch".`,
  );
}

function nameless({ dn }: Entry, { attribute }: NameSlot): Error {
  return refusal(
    'unknown-account',
    `The entry ${quote(dn)} has no ${attribute} that can be its principal. Give it one, or put another attribute first in the filter of "userSearch".`,
  );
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
function nameOf(
  entry: Entry,
  slots: readonly NameSlot[],
  count: number,
): Pick<User, 'name' | 'slot'> | undefined {
  if (slots.every(({ attribute }) => valuesOf(entry, attribute).length === 0))
    throw new Error(`it does not show the ${slots[0]!.attribute} of a user. Allow reading it`);
  for (const slot of slots.slice(0, count)) {
    const names = valuesOf(entry, slot.attribute).flatMap((value) => nameIn(slot, value) ?? []);
    const inDn = nameInDn(`${slot.attribute}=${USERNAME}`, entry.dn);
    const name = names.find((each) => each === inDn) ?? names.sort()[0];
    if (name !== undefined) return { name, slot };
  }
  return undefined;
}
