import type { Entry } from 'ldapts';
import { quote } from '../errors.js';
import { orNone, valuesOf, type Connection } from './connection.js';
import { describeFailure } from './directory.js';
import { dnKey } from './dn.js';
import type { LdapRealmOptions } from './options.js';
import { fillFilter } from './templates.js';
import type { User } from './users.js';

const MAX_GROUPS = 10_000;
/** How many groups are asked about at once. OpenLDAP drops a client with 100 requests waiting. */
const BATCH = 40;

/** Finds a user's groups, and gives the roles that `groupRoles` has for them. */
export class Groups {
  /** What must be read from the user's entry. */
  readonly attributes: readonly string[];
  private readonly roles = new Map<string | undefined, string[]>();

  constructor(private readonly options: LdapRealmOptions) {
    const { memberOf, groupRoles = {} } = options;
    this.attributes = memberOf ? [memberOf === true ? 'memberOf' : memberOf] : [];
    for (const [group, roles] of Object.entries(groupRoles)) {
      const key = dnKey(group);
      this.roles.set(key, [...(this.roles.get(key) ?? []), ...[roles].flat()]);
    }
  }

  async rolesOf(connection: Connection, user: User): Promise<string[]> {
    const seen = new Set<string | undefined>();
    const unasked: string[] = [];
    let found = this.options.groupSearch
      ? await this.search(connection, user, [user.entry.dn])
      : await this.listedIn(connection, user.entry);
    for (;;) {
      for (const group of found) {
        const key = dnKey(group);
        if (key === undefined || seen.has(key)) continue;
        seen.add(key);
        if (this.options.nestedGroups) unasked.push(group);
      }
      if (seen.size > MAX_GROUPS)
        throw new Error(`${quote(user.name)} is in more than the limit of ${MAX_GROUPS} groups`);
      if (unasked.length === 0) break;
      found = await this.parentsOf(connection, user, unasked.splice(-BATCH));
    }
    return [...new Set([...seen].flatMap((key) => this.roles.get(key) ?? []))];
  }

  private async parentsOf(connection: Connection, user: User, groups: string[]): Promise<string[]> {
    if (this.options.groupSearch) return this.search(connection, user, groups);
    const lists = groups.map(async (group) => {
      const entry = await connection.read(group, this.attributes);
      return entry ? this.listedIn(connection, entry) : [];
    });
    return (await Promise.all(lists)).flat();
  }

  private async search(connection: Connection, user: User, members: string[]): Promise<string[]> {
    const { base, filter } = this.options.groupSearch!;
    const template = filter.startsWith('(') ? filter : `(${filter})`;
    const each = members.map((dn) => fillFilter(template, { username: user.name, dn }));
    const query = { filter: `(|${each.join('')})`, attributes: orNone([]) };
    const entries = await connection.search(base, query, MAX_GROUPS).catch((error: unknown) => {
      throw new Error(`the search under ${quote(base)} failed: ${describeFailure(error)}`);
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
