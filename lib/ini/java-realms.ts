import { messageOf, quote } from '../errors.js';
import type { Log } from '../foundation/reporter.js';
import type * as Ldap from '../ldap/index.js';
import type { Realm } from '../realms/realm.js';
import { SqlRealm } from '../realms/sql-realm.js';
import { loadPackage } from '../transports/optional-package.js';
import type { Bean } from './beans.js';
import { toBoolean, type Draft } from './draft.js';
import { errorAt, type Entry } from './entry.js';
import { isLdapRealm, readLdapRealm } from './ldap-settings.js';
import {
  mayCheckPasswords,
  onlyChecksFactors,
  takesPlace,
  type GivenRealm,
  type RealmCheck,
} from './realm-shapes.js';

export interface JavaRealm {
  readonly name: string;
  readonly bean: Bean;
  /** The line that names it. */
  readonly entry: Entry;
}

interface Built {
  readonly realm: Realm;
  /** The lines that it applies. */
  readonly entries: readonly Entry[];
  /** Whether the file asks for it by `builtIn = true`. */
  readonly isWanted: boolean;
}

/**
 * Makes an `LdapRealm` of each of Shiro's LDAP realms, and warns of the realms that have no replacement.
 * Gives them in the file's order, with the app's own realms in the places of the others.
 */
export async function replaceJavaRealms(
  draft: Draft,
  inJava: readonly JavaRealm[],
  log: Log,
): Promise<GivenRealm[]> {
  const built = new Map<JavaRealm, Built>();
  const left = new Map<JavaRealm, string | undefined>();
  for (const realm of inJava) {
    const made = isLdapRealm(realm.bean) ? await toLdapRealm(draft, realm, inJava) : undefined;
    if (typeof made === 'object') built.set(realm, made);
    else left.set(realm, made);
  }

  const given = draft.beside.realms ?? [];
  const own = given.filter((realm) => !onlyChecksFactors(realm));
  const needsAll = draft.options.authenticationStrategy === 'all';
  // Or the directory alone would admit a user, where in Java another realm had to agree.
  const standIns = needsAll && built.size > 0 ? own.filter(mayCheckPasswords) : own;
  const isShort = left.size > standIns.length;
  const ofFactors =
    own.length < given.length
      ? ' A realm with verifyFactor counts only if it declares getAuthenticationInfo too.'
      : '';
  const supply = `The file has ${left.size} Java realm(s). Give as many in the option "realms" beside "ini".${ofFactors}`;
  for (const [{ name, entry }, whyNot] of left) {
    const fix = whyNot ?? supply;
    if (!isShort) {
      if (whyNot) log.log(`${entry.file}: the LDAP realm ${quote(name)} is not used. ${whyNot}`);
    } else if (needsAll) draft.cannotDrop(entry, fix);
    else draft.warn(entry, `names a Java realm, whose users cannot log in here. ${fix}`);
  }
  if (needsAll && left.size > 0)
    draft.realmChecks.push(enoughLogIn([...left.keys()], [...standIns]));
  // Only now, since two realms may share a context factory.
  for (const [{ name, entry }, { entries, isWanted }] of built) {
    if (!isWanted) draft.realmChecks.push(noneReplaces(name, entry, given));
    entries.forEach((each) => draft.beans.markRead(each));
    log.log(`${entry.file}: users log in through the LDAP realm ${quote(name)}.`);
  }
  // The app's realms keep their order, since under a 'first' strategy it decides.
  const rest = [...given];
  const takeNext = (): GivenRealm[] =>
    rest.splice(0, rest.findIndex(takesPlace) + 1 || rest.length);
  const inOrder = inJava.flatMap((each) => built.get(each)?.realm ?? takeNext());
  return [...inOrder, ...rest];
}

/**
 * Gives the reason if it makes none. That is no error unless the file asks for the realm, since
 * an app may well have run with these lines before it had any use for them.
 */
async function toLdapRealm(
  draft: Draft,
  { name, bean, entry }: JavaRealm,
  inJava: readonly JavaRealm[],
): Promise<Built | string | undefined> {
  const isWanted = draft.read(draft.beans.take(bean, 'builtIn'), toBoolean);
  if (isWanted === false) return undefined;
  const isSilenced = draft.beside.audit?.ignore?.includes(`ini-setting:${entry.key}`);
  if (!isWanted && (isSilenced || mayBeReplaced(draft, name, inJava)))
    return `The options may hold its replacement. If they do not, add the line "${name}.builtIn = true".`;
  try {
    const { options, entries } = readLdapRealm(draft.beans, name, bean);
    const { LdapRealm } = await loadPackage<typeof Ldap>('../ldap/index.js').catch(() => {
      throw new Error(
        'It needs ldapts. Run "npm install ldapts@8". In a single-file bundle, give an LdapRealm in "realms".',
      );
    });
    const realm = new LdapRealm(options);
    if (draft.beside.tenant)
      throw new Error(
        'It would serve every tenant. Give an LdapRealm with a "tenant" in "realms".',
      );
    return { realm, entries, isWanted: isWanted === true };
  } catch (error) {
    if (isWanted) draft.refuse(entry, `${quote(name)} cannot be made. ${messageOf(error)}`);
    return messageOf(error);
  }
}

/** A replacement may be stricter than the file, so a second way in is not added beside what may be one. */
function mayBeReplaced({ beside }: Draft, name: string, inJava: readonly JavaRealm[]): boolean {
  const hasOthers = inJava.some(({ bean }) => !isLdapRealm(bean));
  const mayReplace = (realm: GivenRealm): boolean =>
    realm.name === name || (mayCheckPasswords(realm) && !(hasOthers && realm instanceof SqlRealm));
  return beside.identify !== undefined || (beside.realms ?? []).some(mayReplace);
}

/** Or the directory would be a second way in, beside a replacement that may be stricter. */
function noneReplaces(name: string, entry: Entry, given: readonly GivenRealm[]): RealmCheck {
  return (builtOf) => {
    const unseen = given.find(
      (each) => !mayCheckPasswords(each) && mayCheckPasswords(builtOf(each)),
    );
    if (!unseen) return;
    throw errorAt(
      entry,
      `The realm class ${quote(unseen.name!)} logs users in, and so may be the replacement of ${quote(name)}. If it is, add the line "${name}.builtIn = false". To have both, add "${name}.builtIn = true".`,
    );
  };
}

/** Or a login would pass without a check that it had to pass in Java. */
function enoughLogIn(left: readonly JavaRealm[], standIns: readonly GivenRealm[]): RealmCheck {
  return (builtOf) => {
    const unfit = standIns.filter((each) => onlyChecksFactors(builtOf(each)));
    if (standIns.length - unfit.length >= left.length) return;
    throw errorAt(
      left[0]!.entry,
      `The realm class ${quote(unfit[0]!.name!)} logs nobody in, and so cannot replace a Java realm that every login had to pass. Give one with getAuthenticationInfo in the option "realms".`,
    );
  };
}
