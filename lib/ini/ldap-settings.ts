import { quote } from '../errors.js';
import type { LdapRealmOptions } from '../ldap/options.js';
import type { Bean, Beans } from './beans.js';
import { hasTrailingComment, hasVariable, type Entry } from './entry.js';

const ACTIVE_DIRECTORY = 'ActiveDirectoryRealm';
const CLASSES = ['DefaultLdapRealm', 'JndiLdapRealm', ACTIVE_DIRECTORY];
const DEFAULT_FILTER = '(&(objectClass=*)(userPrincipalName={0}))';
const IN_CODE = 'Give an LdapRealm in the option "realms" instead.';

/** About speed or Java's own client, or read with those of the other realms. */
const HARMLESS =
  /^(?:name|cache\w+|\w*[cC]achingEnabled|\w+CacheName|poolingEnabled|usePooling|referral|contextFactoryClassName|credentialsMatcher|(?:roleP|p)ermissionResolver|environment\[(?:ldap\.searchBase|java\.naming\.referral|com\.sun\.jndi\.ldap\.(?:connect|read)\.[\w.]+)\])$/;

export function isLdapRealm({ shiroClass }: Bean): boolean {
  return CLASSES.includes(shiroClass ?? '');
}

/** The lines of one realm and its context factory. Reading them leaves no trace in `Beans`. */
class Settings {
  readonly used: Entry[] = [];
  private readonly unread = new Map<string, Entry>();

  add(beans: Beans, bean: Bean, except?: string): void {
    if (bean.definition) this.used.push(bean.definition);
    for (const [property, entry] of beans.unreadOf(bean)) {
      if (property !== except)
        this.unread.set(/environment\[.*/.exec(entry.key)?.[0] ?? property, entry);
    }
  }

  /** As in Shiro, an empty value and `null` leave it unset. */
  take(property: string): string | undefined {
    const entry = this.unread.get(property);
    if (!entry) return undefined;
    this.unread.delete(property);
    this.used.push(entry);
    const { value } = entry;
    if (hasVariable(value) || value.startsWith('$'))
      throw problem(entry, `holds a variable or a reference, which is not filled in. ${IN_CODE}`);
    if (hasTrailingComment(value))
      throw problem(entry, 'has "#" or ";" after its value. Put a comment on a line of its own.');
    return ['', '""', 'null'].includes(value) ? undefined : value.replace(/^\\\$/, '$');
  }

  skip(property: string): void {
    this.unread.delete(property);
  }

  refuseRest(): void {
    for (const [property, entry] of this.unread) {
      if (!HARMLESS.test(property))
        throw problem(entry, `has no counterpart. Check its spelling, or remove it. ${IN_CODE}`);
    }
  }
}

/** Throws if a line cannot be carried over. `entries` are the lines that it has applied. */
export function readLdapRealm(
  beans: Beans,
  name: string,
  bean: Bean,
): { options: LdapRealmOptions; entries: Entry[] } {
  const isActiveDirectory = bean.shiroClass === ACTIVE_DIRECTORY;
  const factoryProperty = isActiveDirectory ? 'ldapContextFactory' : 'contextFactory';
  const factory = bean.properties.get(factoryProperty);
  if (factory?.entry && !factory.bean.definition)
    throw problem(factory.entry, 'must refer to an object that [main] defines, as in $name.');
  const own = factory?.bean.foreign ?? bean.properties.get('credentialsMatcher')?.bean.foreign;
  if (own) throw problem(own, `is a class of your own, whose checks would be lost. ${IN_CODE}`);
  const settings = new Settings();
  settings.add(beans, bean, factoryProperty);
  if (factory) settings.add(beans, factory.bean);
  if (factory?.entry) settings.used.push(factory.entry);

  const { url, base } = readServers(settings);
  const answersFor = settings.take('answersFor') as LdapRealmOptions['answersFor'];
  const users = isActiveDirectory ? readActiveDirectory(settings, base) : readTemplate(settings);
  settings.refuseRest();
  return { options: { name, url, answersFor, ...users }, entries: settings.used };
}

/** Java takes several URLs with spaces between them, and searches below the DN that one ends in. */
function readServers(settings: Settings): { url: string[]; base: string | undefined } {
  const mechanism =
    settings.take('authenticationMechanism') ??
    settings.take('environment[java.naming.security.authentication]');
  if (mechanism !== undefined && mechanism.toLowerCase() !== 'simple')
    throw new Error('Its authenticationMechanism must be simple. Use that, over ldaps://.');
  const protocol = settings.take('environment[java.naming.security.protocol]');
  const written = settings.take('url');
  if (written === undefined) throw new Error('It has no url. Add one.');
  const urls = written.split(/\s+(?=ldaps?:)/i).map((each) => {
    const [, scheme = '', server = each, path] = /^(ldaps?):(\/\/[^/]*)\/?(.*)/i.exec(each) ?? [];
    return { url: `${protocol ? 'ldaps' : scheme.toLowerCase()}:${server}`, path };
  });
  const { path } = urls[0]!;
  return { url: urls.map(({ url }) => url), base: path ? decodeURIComponent(path) : undefined };
}

/** Shiro's own realm reads no groups, so it has no use for the system account. */
function readTemplate(settings: Settings): Partial<LdapRealmOptions> {
  for (const unused of ['systemUsername', 'systemPassword']) settings.skip(unused);
  const template = settings.take('userDnTemplate');
  if (template !== undefined) return { userDn: template.replace('{0}', '{username}') };
  throw new Error('It has no userDnTemplate. Add one, which for Active Directory may be {0}.');
}

function readActiveDirectory(
  settings: Settings,
  urlBase: string | undefined,
): Partial<LdapRealmOptions> {
  const suffix = settings.take('principalSuffix') ?? '';
  const account = settings.take('systemUsername');
  const bindPassword = settings.take('systemPassword');
  const searchBase = settings.take('searchBase')?.replace(/^"(.*)"$/, '$1');
  const filter = (settings.take('searchFilter') ?? DEFAULT_FILTER)
    .replace(/(sAMAccountName=)\{0\}/gi, '$1{username}')
    .replaceAll('{0}', () => `{username}${suffix}`);
  const map = settings.take('groupRolesMap');
  return {
    userDn: `{username}${suffix}`,
    bindDn: account && (/[@=\\]/.test(account) ? account : account + suffix),
    bindPassword,
    userSearch: { base: [searchBase, urlBase].filter(Boolean).join(',') || undefined, filter },
    ...(map !== undefined && { memberOf: true, groupRoles: toGroupRoles(map) }),
  };
}

/** `"CN=Admins,DC=example,DC=com":"admin,editor", …` */
function toGroupRoles(map: string): Record<string, string[]> {
  const pair = /\s*(?:"([^"]*)"|([^",:]+))\s*:\s*(?:"([^"]*)"|([^",:]+))\s*(?:,|$)/gy;
  const pairs = [...map.matchAll(pair)];
  if (pairs.map(([whole]) => whole).join('') !== map || /[“”„，]/.test(map)) {
    throw new Error(
      'Its groupRolesMap must read "<group DN>":"<roles>", with plain quotes and a comma between two pairs.',
    );
  }
  return Object.fromEntries(
    pairs.map(([, quotedGroup, group, quotedRoles, roles]) => [
      (quotedGroup ?? group!).trim(),
      (quotedRoles ?? roles!)
        .split(',')
        .map((role) => role.trim())
        .filter(Boolean),
    ]),
  );
}

/** The value is left out, since it may be a password. */
function problem({ key, line }: Entry, text: string): Error {
  return new Error(`${quote(key)} on line ${line} ${text}`);
}
