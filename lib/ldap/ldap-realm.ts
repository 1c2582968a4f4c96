import { AuthenticationError, quote } from '../errors.js';
import { isLoopback } from '../foundation/loopback.js';
import { SELF } from '../foundation/self.js';
import {
  REALM_HOOKS,
  type Advise,
  type AuthenticationInfo,
  type AuthorizationInfo,
  type PrincipalCollection,
  type Realm,
  type RealmHooks,
  type RealmWarning,
  type UsernamePasswordToken,
} from '../realm-hooks/index.js';
import { MAX_BINARY_BYTES, textsOf } from './attributes.js';
import { bindAsService } from './binds.js';
import { checkLdaptsVersion } from './connection.js';
import { Directory } from './directory.js';
import { misreadValuesIn } from './filters.js';
import { Groups } from './groups.js';
import { checkOptions, type LdapRealmOptions } from './options.js';
import { usersOf, type User, type Users } from './users.js';

/** Checks a password by binding to a directory, and turns the user's groups into roles. */
export class LdapRealm implements Realm {
  /** @internal */
  static readonly [REALM_HOOKS]: RealmHooks<LdapRealm> = {
    start({ [SELF]: realm }, { realmTimeout, advise }) {
      realm.#directory.timeout = realmTimeout;
      realm.#advise = advise;
      return [...realm.#plainTextWarnings(), ...realm.#filterNotices()];
    },
  };

  /** @internal */
  readonly [SELF]: LdapRealm = this;
  readonly name: string;
  readonly answersFor: 'any' | 'own';
  readonly principalPrefix?: string;
  readonly missingTenantSetting?: string;
  // Private fields, so that logging the realm shows no password.
  readonly #options: LdapRealmOptions;
  readonly #directory: Directory;
  readonly #users: Users;
  readonly #groups: Groups;
  #advise: Advise = () => undefined;

  constructor(given: LdapRealmOptions) {
    checkLdaptsVersion();
    checkOptions(given);
    const options = (this.#options = { ...given });
    this.name = options.name ?? 'LdapRealm';
    this.principalPrefix = options.principalPrefix;
    this.answersFor = options.answersFor ?? 'own';
    if (options.tenant === undefined) this.missingTenantSetting = 'its "tenant" option';
    this.#directory = new Directory(options);
    const advise: Advise = (text) => this.#advise(text);
    this.#groups = new Groups(options, advise);
    const attributes = [...this.#groups.attributes, ...(options.attributes ?? [])];
    this.#users = usersOf(options, attributes, advise);
    // A realm that never has grants to load must not vote, since under 'all' that would deny.
    const isOwnMethod = this.getAuthorizationInfo === LdapRealm.prototype.getAuthorizationInfo;
    if (isOwnMethod && !this.#loadsGroups) this.getAuthorizationInfo = undefined;
  }

  /** Without a service account, groups can be read only while the user is bound. */
  get #loadsGroups(): boolean {
    return this.#options.groupRoles !== undefined && this.#options.bindDn !== undefined;
  }

  async getAuthenticationInfo(token: UsernamePasswordToken): Promise<AuthenticationInfo | null> {
    const { username, password } = token;
    if (!this.#serves(token.tenant) || !isName(username)) return null;
    // A bind with no password succeeds, as a guest's. To some servers a NUL ends the password.
    if (password === '' || password.includes('\0'))
      throw new AuthenticationError('incorrect-credentials');
    const hasOwnRoles = this.#options.groupRoles !== undefined && !this.#loadsGroups;
    return this.#directory.use(async (connection) => {
      const user = await this.#users.logIn(connection, username, password);
      return {
        principal: user.name,
        verified: true,
        attributes: this.#attributesOf(user),
        ...(hasOwnRoles && { roles: await this.#groups.rolesOf(connection, user) }),
      };
    });
  }

  async getAuthorizationInfo?(principals: PrincipalCollection): Promise<AuthorizationInfo | null> {
    const name = principals.fromRealm(this.name) ?? principals.primary;
    if (!this.#loadsGroups || !this.#serves(principals.tenant) || !isName(name)) return null;
    return this.#directory.use(async (connection) => {
      await bindAsService(connection, this.#options);
      const user = await this.#users.find(connection, name);
      // The directory also finds "ALICE", and an entry that has "alice" as a second name.
      return user?.name === name ? { roles: await this.#groups.rolesOf(connection, user) } : null;
    });
  }

  #filterNotices(): RealmWarning[] {
    return (['userSearch', 'groupSearch'] as const).flatMap((option) =>
      misreadValuesIn(this.#options[option]?.filter ?? '').map(({ problem }) => ({
        id: `ldap-filter:${this.name}:${option}`,
        message: `The "${option}.filter" of the realm ${quote(this.name)} has ${problem}.`,
        isNotice: true,
      })),
    );
  }

  #plainTextWarnings(): RealmWarning[] {
    const plain = this.#directory.urls.find(
      ({ protocol, hostname }) => protocol === 'ldap:' && !isLoopback(hostname),
    );
    if (!plain || this.#options.startTls) return [];
    return [
      {
        id: `plain-ldap:${this.name}`,
        message: `The realm ${quote(this.name)} sends passwords to ${plain.href} unencrypted. Use ldaps://, or set "startTls".`,
      },
    ];
  }

  #serves(tenant: string | undefined): boolean {
    return this.#options.tenant === undefined || this.#options.tenant === tenant;
  }

  #attributesOf({ entry }: User): Record<string, unknown> {
    const pairs = (this.#options.attributes ?? []).flatMap((name) => {
      const values = textsOf(entry, name);
      if (!values)
        this.#advise(
          `left ${name} out of a user's attributes, since it is binary and over ${MAX_BINARY_BYTES} bytes. Remove it from "attributes", and read it where you need it.`,
        );
      return values?.length ? [[name, values.length > 1 ? values : values[0]] as const] : [];
    });
    return { ...Object.fromEntries(pairs), dn: entry.dn };
  }
}

function isName(text: string): boolean {
  return text.trim() !== '' && !/\p{Cc}/u.test(text);
}
