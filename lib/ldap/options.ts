import { ConfigurationError, messageOf, quote } from '../errors.js';
import {
  boolean,
  isText,
  listOf,
  must,
  oneOf,
  oneOrMore,
  recordOf,
  shape,
  text,
} from '../foundation/option-checks.js';
import { principalPrefix } from '../foundation/principal-prefix.js';
import { parseDn } from './dn.js';
import { misreadValuesIn, parseFilter } from './filters.js';
import { DN, fillFilter, isDnTemplate, slotsOfFilter, USERNAME } from './templates.js';

export interface LdapRealmOptions {
  /** `ldaps://host` or `ldap://host`, with a port if need be. Several are tried in order. */
  url: string | readonly string[];
  /** Encrypts an `ldap://` connection before anything else is sent. */
  startTls?: boolean;
  /** In PEM. Default: Node's own list of authorities, and no client certificate. */
  tls?: {
    ca?: string | Buffer | (string | Buffer)[];
    cert?: string | Buffer;
    key?: string | Buffer;
    /** The name that the server's certificate must have. Default: the host of `url`. */
    servername?: string;
  };
  /** What a user binds as: a DN with `{username}`, or for Active Directory `{username}@domain`. */
  userDn?: string;
  /** A service account, which finds users and their groups. */
  bindDn?: string;
  bindPassword?: string;
  /** `filter` holds `{username}`. Default `base`: the domain, on Active Directory. */
  userSearch?: { base?: string; filter: string };
  /** `filter` holds `{dn}`, `{username}` or both. For a login by mail, `(memberUid={username})` also matches the user's `uid`. */
  groupSearch?: { base: string; filter: string };
  /** Reads the groups from the user's `memberOf`, or from the attribute named here. */
  memberOf?: boolean | string;
  /** Also counts the groups of a user's groups. */
  nestedGroups?: boolean;
  /** The role or roles for each group, by its DN. */
  groupRoles?: Readonly<Record<string, string | readonly string[]>>;
  /** Those of the user's entry to put in `subject.attributes`, beside `dn`. */
  attributes?: readonly string[];
  /** The one tenant in which these users can log in. */
  tenant?: string;
  /** Default: `'LdapRealm'`. */
  name?: string;
  /** Default: `'own'`. */
  answersFor?: 'any' | 'own';
  /** Put before each principal of this realm, such as `'staff.'`. */
  principalPrefix?: string;
}

/** Doubled braces, as other libraries write them, are caught too. */
const PLACEHOLDER = /\{+\w+\}+/g;

const isAttribute = (value: unknown): boolean => isText(value) && /^[a-z][\w-]*$/i.test(value);
const isPem = (value: unknown): boolean =>
  (isText(value) && value.includes('-----BEGIN')) || ArrayBuffer.isView(value);

const dn = must(
  'a DN, such as "ou=people,dc=example,dc=com"',
  (value) => isText(value) && !/\{\w+\}/.test(value) && parseDn(value) !== undefined,
);
const pem = must('what a PEM file holds, and not its path', isPem);

const checkShape = shape(
  {
    url: must(
      'ldaps://host or ldap://host, with a port at most, or a list of them',
      oneOrMore(
        (value) => isText(value) && /^ldaps?:\/\/[^\s/?#@]+\/?$/.test(value) && URL.canParse(value),
      ),
    ),
    startTls: boolean,
    tls: shape({
      ca: must('what a PEM file holds, and not its path, or a list of those', oneOrMore(isPem)),
      cert: pem,
      key: pem,
      servername: text,
    }),
    userDn: text,
    bindDn: text,
    bindPassword: text,
    userSearch: shape({ base: dn, filter: text }, ['filter']),
    groupSearch: shape({ base: dn, filter: text }, ['base', 'filter']),
    memberOf: must(
      'true, false or the name of an attribute',
      (value) => typeof value === 'boolean' || isAttribute(value),
    ),
    nestedGroups: boolean,
    groupRoles: recordOf(
      must(
        'one role with no comma, or a list of roles',
        (value) =>
          (isText(value) && !value.includes(',')) || (Array.isArray(value) && value.every(isText)),
      ),
    ),
    attributes: listOf(must('the name of an attribute', isAttribute)),
    tenant: text,
    name: text,
    answersFor: oneOf('any', 'own'),
    principalPrefix,
  },
  ['url'],
);

/** @internal */
export function checkOptions(options: LdapRealmOptions): void {
  checkShape(options, 'LdapRealm');
  checkConnection(options);
  checkUsers(options);
  checkGroups(options);
}

function checkConnection({ url, startTls, tls, bindDn, bindPassword }: LdapRealmOptions): void {
  const isPlain = [url].flat().map((each) => each.startsWith('ldap:'));
  if (startTls && isPlain.includes(false))
    throw wrong('startTls', 'is for ldap://, and ldaps:// is encrypted already. Remove it');
  if (tls && !startTls && isPlain.includes(true))
    throw wrong('tls', 'does not encrypt ldap://. Use ldaps://, or set "startTls"');
  if (bindDn !== undefined && bindPassword === undefined)
    throw wrong('bindDn', 'needs "bindPassword". Without one a directory takes it for a guest');
  if (bindDn === undefined && bindPassword !== undefined)
    throw wrong('bindPassword', 'needs "bindDn"');
}

function checkUsers({ userDn, userSearch }: LdapRealmOptions): void {
  if (userDn === undefined && !userSearch)
    throw new ConfigurationError('LdapRealm needs the option "userDn" or "userSearch".');
  if (userDn !== undefined) {
    if (userDn.match(PLACEHOLDER)?.join() !== USERNAME)
      throw wrong('userDn', 'must hold {username} once, and no other placeholder');
    if (isDnTemplate(userDn) && !parseDn(userDn))
      throw wrong('userDn', 'is no DN. Write it as "uid={username},ou=people,dc=example,dc=com"');
    if (isDnTemplate(userDn) && userSearch)
      throw wrong('userSearch', 'would not be applied, since "userDn" names the entry. Keep one');
  }
  if (!userSearch) return;
  const { filter } = userSearch;
  checkFilter(filter, 'userSearch.filter', [USERNAME]);
  if (slotsOfFilter(filter).length !== filter.split(USERNAME).length - 1)
    throw wrong('userSearch.filter', 'must compare the name exactly, as in (uid={username})');
}

function checkGroups({ groupSearch, memberOf, nestedGroups, groupRoles }: LdapRealmOptions): void {
  if (groupSearch && memberOf) throw wrong('memberOf', 'and "groupSearch" do one job. Keep one');
  if (!groupSearch && !memberOf) {
    if (!groupRoles && !nestedGroups) return;
    throw wrong(groupRoles ? 'groupRoles' : 'nestedGroups', 'needs "groupSearch" or "memberOf"');
  }
  if (!groupRoles) throw wrong('groupRoles', 'is missing, so no group would give a role');
  const stray = Object.keys(groupRoles).find((group) => !parseDn(group));
  if (stray !== undefined)
    throw wrong('groupRoles', `has the key ${quote(stray)}. Give each group's whole DN`);
  if (!groupSearch) return;
  checkFilter(groupSearch.filter, 'groupSearch.filter', [DN, USERNAME]);
  if (nestedGroups && !groupSearch.filter.includes(DN))
    throw wrong(
      'nestedGroups',
      'needs {dn} in "groupSearch.filter", to find the groups of a group',
    );
}

/** A filter with no placeholder would find the same entries for everyone. */
function checkFilter(filter: string, option: string, placeholders: readonly string[]): void {
  const used = filter.match(PLACEHOLDER) ?? [];
  if (used.length === 0 || used.some((each) => !placeholders.includes(each)))
    throw wrong(option, `must hold ${placeholders.join(' or ')}, and no other placeholder`);
  if (/\\(?![\da-f]{2})/i.test(filter))
    throw wrong(
      option,
      'has a backslash without two hex digits, as in a DN that was pasted in. In a filter, write each backslash of a DN as \\5c, so that "cn=Lee\\, Ann" becomes "cn=Lee\\5c, Ann"',
    );
  const negated = misreadValuesIn(filter).find(({ isNegated }) => isNegated);
  if (negated) throw wrong(option, `would keep nobody out by ${negated.problem}`);
  try {
    parseFilter(fillFilter(filter, { username: 'x', dn: 'cn=x' }));
  } catch (error) {
    const why = messageOf(error).split(':')[0]!;
    throw wrong(
      option,
      `is no LDAP filter (${why}). Check its brackets, and put no spaces between them`,
    );
  }
}

function wrong(option: string, problem: string): ConfigurationError {
  return new ConfigurationError(`The option "LdapRealm.${option}" ${problem}.`);
}
