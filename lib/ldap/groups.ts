import type { Entry } from 'ldapts';
import { quote } from '../errors.js';
import type { Advise } from '../realm-hooks/index.js';
import { orNone, valuesOf, type Connection } from './connection.js';
import { searchFailure } from './directory.js';
import { dnKey } from './dn.js';
import type { LdapRealmOptions } from './options.js';
import { posixNamesOf } from './posix-names.js';
import { asksForPosixName, fillGroupFilter } from './templates.js';
import type { User } from './users.js';

const MAX_GROUPS = 10_000;
/** How many groups are asked about at once. OpenLDAP drops a client with 100 requests waiting. */
const BATCH = 40;

/** Finds a user's groups, and gives the roles that `groupRoles` has for them. */
export class Groups {
  /** What must be read from the user's entry. */
  readonly attributes: readonly string[];
  private readonly roles = new Map<string | undefined, string[]>();

  private readonly template: string;
  /** A user with no role is nothing unusual, once another has shown that the options are right. */
  private hasGivenRole = false;

  constructor(
    private readonly options: LdapRealmOptions,
    private readonly advise: Advise,
  ) {
    const { memberOf, groupRoles = {} } = options;
    const filter = options.groupSearch?.filter ?? '';
    this.template = filter.startsWith('(') ? filter : `(${filter})`;
    this.attributes = memberOf ? [memberOf === true ? 'memberOf' : memberOf] : [];
    for (const [group, roles] of Object.entries(groupRoles)) {
      const key = dnKey(group);
      this.roles.set(key, [...(this.roles.get(key) ?? []), ...[roles].flat()]);
    }
  }

  async rolesOf(connection: Connection, user: User): Promise<string[]> {
    const seen = new Set<string | undefined>();
    const unasked: string[] = [];
    const posixNames = asksForPosixName(this.template)
      ? await posixNamesOf(connection, user, this.options, this.advise)
      : [];
    const filterFor = (dn: string): string =>
      fillGroupFilter(this.template, { username: user.name, dn }, posixNames);
    const direct = this.options.groupSearch
      ? await this.search(connection, [filterFor(user.entry.dn)])
      : await this.listedIn(connection, user.entry);
    for (let found = direct; ;) {
      for (const group of found) {
        const key = dnKey(group);
        if (key === undefined || seen.has(key)) continue;
        seen.add(key);
        if (this.options.nestedGroups) unasked.push(group);
      }
      if (seen.size > MAX_GROUPS)
        throw new Error(`${quote(user.name)} is in more than the limit of ${MAX_GROUPS} groups`);
      if (unasked.length === 0) break;
      const groups = unasked.splice(-BATCH);
      found = this.options.groupSearch
        ? await this.search(connection, groups.map(filterFor))
        : await this.listedInEach(connection, groups);
    }
    const roles = [...new Set([...seen].flatMap((key) => this.roles.get(key) ?? []))];
    this.hasGivenRole ||= roles.length > 0;
    if (!this.hasGivenRole)
      this.advise(`has given nobody a role yet. ${this.explain(user, direct)}`);
    return roles;
  }

  private explain({ entry: { dn } }: User, groups: readonly string[]): string {
    const { groupSearch } = this.options;
    if (groups.length > 0)
      return `No group of ${quote(dn)} is a key of "groupRoles". One of them is ${quote(groups[0]!)}.`;
    if (groupSearch)
      return `"groupSearch" found no group of ${quote(dn)}. Check its base and filter, and that the groups may be read.`;
    return `The entry ${quote(dn)} shows no ${this.attributes[0]!}. OpenLDAP has that only with its memberof overlay, and only for members who were added since. Without it, use "groupSearch".`;
  }

  private async listedInEach(connection: Connection, groups: string[]): Promise<string[]> {
    const lists = groups.map(async (group) => {
      const entry = await connection.read(group, this.attributes);
      return entry ? this.listedIn(connection, entry) : [];
    });
    return (await Promise.all(lists)).flat();
  }

  private async search(connection: Connection, filters: string[]): Promise<string[]> {
    const { base } = this.options.groupSearch!;
    const query = { filter: `(|${filters.join('')})`, attributes: orNone([]) };
    const entries = await connection.search(base, query, MAX_GROUPS).catch((error: unknown) => {
      throw searchFailure(base, error);
    });
    return entries.map(({ dn }) => dn);
  }

  /** Active Directory sends a long list in pieces, named like "memberOf;range=0-1499". */
  private async listedIn(connection: Connection, entry: Entry): Promise<string[]> {
    const attribute = this.attributes[0]!;
    let groups = valuesOf(entry, attribute);
    for (let piece = pieceOf(entry, attribute); piece && groups.length <= MAX_GROUPS;) {
      groups = groups.concat(piece.values);
      if (piece.last === '*') break;
      const rest = `${attribute};range=${Number(piece.last) + 1}-*`;
      piece = pieceOf((await connection.read(entry.dn, [rest])) ?? { dn: '' }, attribute);
      if (!piece) throw new Error(`the ${attribute} of ${quote(entry.dn)} was cut off`);
    }
    return groups;
  }
}

function pieceOf(entry: Entry, attribute: string): { values: string[]; last: string } | undefined {
  const start = `${attribute};range=`.toLowerCase();
  // ldapts adds an empty list under the name that was asked for.
  const name = Object.keys(entry).find(
    (each) => each.toLowerCase().startsWith(start) && valuesOf(entry, each).length > 0,
  );
  return name ? { values: valuesOf(entry, name), last: name.split('-').at(-1)! } : undefined;
}
