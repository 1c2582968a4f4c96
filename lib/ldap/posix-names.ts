import { quote } from '../errors.js';
import type { Advise } from '../realm-hooks/index.js';
import { hasResult, orNone, RESULT, valuesOf, type Connection } from './connection.js';
import { commonAncestor, dnKey } from './dn.js';
import type { LdapRealmOptions } from './options.js';
import { fillFilter, nameInDn, USERNAME } from './templates.js';
import type { User } from './users.js';

/** Who has a `uid`. Where several do, it is another's. */
type Holder = 'this user' | 'another' | 'nobody' | 'unknown';

/** How a directory says that it allows us no such search. */
const NOT_SEARCHABLE = [
  ...[RESULT.noSuchObject, RESULT.insufficientAccessRights, RESULT.referral],
  ...[RESULT.adminLimitExceeded, RESULT.unwillingToPerform],
];

/**
 * The names under which a POSIX group may list the user. Its `memberUid` holds a `uid` (RFC 2307), so a
 * user who logs in by a mail address is looked for by that too.
 */
export async function posixNamesOf(
  connection: Connection,
  { name, slot, entry: { dn } }: User,
  { groupSearch, bindDn }: LdapRealmOptions,
  advise: Advise,
): Promise<string[]> {
  const attribute = slot.attribute.toLowerCase();
  if (attribute === 'uid' || (attribute !== 'mail' && !name.includes('@'))) return [name];
  // The groups may list users whom this realm does not log in, so the search goes beyond its own.
  const base = commonAncestor(dn, groupSearch!.base) ?? '';
  const holderOf = (uid: string): Promise<Holder> => findHolder(connection, base, uid, dn);

  // Users can often edit their own mail. One who sets it to "root" must not get the groups of root.
  const isAddress = (name + slot.after).includes('@');
  const holder = isAddress ? await holderOf(name) : 'another';
  // A whole address is hardly a uid, so it still counts where the directory allows no such search.
  const isOwn = holder === 'unknown' ? name.includes('@') : holder !== 'another';
  const names = isOwn ? [name] : [];

  const inDn = nameInDn(`uid=${USERNAME}`, dn);
  const uids = inDn ? [inDn] : valuesOf((await connection.read(dn, ['uid'])) ?? { dn }, 'uid');
  if (holder !== 'unknown' && uids.every((uid) => names.includes(uid))) return names;
  // A user who has edited their uid may also be unable to see whose it is.
  const isCheckable = uids.length === 1 && (inDn !== undefined || bindDn !== undefined);
  if (isCheckable && (await holderOf(uids[0]!)) === 'this user') return [...names, ...uids];
  advise(
    `looked for no groups by the uid of ${quote(dn)}. That entry must have one uid, and a search under ${quote(base)} must find no other entry with it. A uid that is not in the DN needs "bindDn".`,
  );
  return names;
}

async function findHolder(
  connection: Connection,
  base: string,
  uid: string,
  userDn: string,
): Promise<Holder> {
  const filter = fillFilter(`(uid=${USERNAME})`, { username: uid });
  try {
    const [entry] = await connection.search(base, { filter, attributes: orNone([]) }, 1);
    if (!entry) return 'nobody';
    return dnKey(entry.dn) === dnKey(userDn) ? 'this user' : 'another';
  } catch (error) {
    if (hasResult(error, RESULT.sizeLimitExceeded)) return 'another';
    if (hasResult(error, ...NOT_SEARCHABLE)) return 'unknown';
    throw error;
  }
}
