import { AuthenticationError, ConfigurationError, quote } from '../errors.js';
import type { MaybePromise } from '../foundation/maybe-promise.js';
import { boolean, func, must, oneOf, orFalse, shape, text } from '../foundation/option-checks.js';
import { principalPrefix } from '../foundation/principal-prefix.js';
import { eachOf, paced, type Steps } from './pacer.js';
import type { PrincipalCollection } from '../identity/principals.js';
import type { AuthenticationInfo, AuthorizationInfo, PasswordUpgrade, Realm } from './realm.js';
import {
  prepareStatements,
  SQL_DIALECTS,
  type SqlDialect,
  type SqlQueries,
  type Statement,
  type Statements,
} from './sql-queries.js';
import { inLowerCase, isSet, readBase64Salt, readText, type Row, toRows } from './sql-rows.js';
import type { UsernamePasswordToken } from './tokens.js';

export interface SqlRealmOptions {
  /** `'mysql'` also serves MariaDB. */
  dialect: SqlDialect;
  /** Runs one statement with bound parameters. For a SELECT, gives an array of row objects. */
  query: (sql: string, params: string[]) => MaybePromise<unknown>;
  /** Default: `'SqlRealm'`. */
  name?: string;
  answersFor?: 'any' | 'own';
  /** Put before each principal of this realm, such as `'staff.'`. */
  principalPrefix?: string;
  /** Replacements for the default queries. */
  queries?: SqlQueries;
  /** The column of `users` that holds the tenant. */
  tenantColumn?: string;
  /** How the `salt` column is written. Default: `'text'`, which is hashed as it stands. */
  saltEncoding?: 'text' | 'base64';
  /** Splits a cell that holds several permissions. Default: a cell is one permission. */
  permissionSeparator?: string;
  /** Saves a fresh argon2id hash after a login on an outdated one. Default: `false`. */
  upgradePasswords?: boolean;
}

type Values = Record<string, string | undefined>;

const checkOptions = shape(
  {
    dialect: oneOf(...SQL_DIALECTS),
    query: func,
    name: text,
    answersFor: oneOf('any', 'own'),
    principalPrefix,
    queries: shape({
      authentication: text,
      roles: text,
      permissions: orFalse(text),
      upgradePassword: text,
    }),
    tenantColumn: must(
      'a column name of letters, digits and "_"',
      (value) => typeof value === 'string' && /^[A-Za-z_]\w*$/.test(value),
    ),
    saltEncoding: oneOf('text', 'base64'),
    permissionSeparator: must(
      'a non-empty string with no ":", at which one permission would fall into wider ones',
      (value) => typeof value === 'string' && /^[^:]+$/.test(value),
    ),
    upgradePasswords: boolean,
  },
  ['dialect', 'query'],
);

/** Users, roles and permissions in a SQL database, through any driver. */
export class SqlRealm implements Realm {
  readonly name: string;
  readonly answersFor?: 'any' | 'own';
  readonly principalPrefix?: string;
  readonly missingTenantSetting?: string;
  /** Unset unless asked for, so that no login pays for a hash that would not be saved. */
  readonly upgradePassword?: (upgrade: PasswordUpgrade) => Promise<void>;
  private readonly query: SqlRealmOptions['query'];
  private readonly statements: Statements;
  private readonly hasBase64Salt: boolean;
  private readonly separator: string | undefined;

  constructor(options: SqlRealmOptions) {
    checkOptions(options, 'SqlRealm');
    if (options.queries?.upgradePassword !== undefined && options.upgradePasswords === undefined) {
      throw new ConfigurationError(
        'The option "SqlRealm.queries.upgradePassword" would never run. Set "upgradePasswords: true".',
      );
    }
    this.name = options.name ?? 'SqlRealm';
    this.answersFor = options.answersFor;
    this.principalPrefix = options.principalPrefix;
    this.query = options.query.bind(options);
    this.statements = prepareStatements(options);
    this.hasBase64Salt = options.saltEncoding === 'base64';
    this.separator = options.permissionSeparator;
    if (!this.statements.readsTenant) this.missingTenantSetting = 'its "tenantColumn" option';
    const update = this.statements.upgradePassword;
    if (update !== undefined) {
      this.upgradePassword = async (upgrade): Promise<void> => {
        await this.run(update, { ...upgrade });
      };
    }
  }

  async getAuthenticationInfo(token: UsernamePasswordToken): Promise<AuthenticationInfo | null> {
    const { username, tenant } = token;
    const statement = this.statements.authentication;
    const source = this.describe(statement);
    const found = await this.select(statement, { username, tenant });
    // Each spelling that a collation accepts would get its own allowance of failed logins.
    const [row, another] = statement.isDefault
      ? found.filter((each) => readText(each, 'username', source) === username)
      : found;
    if (row === undefined) return null;
    if (another !== undefined) {
      throw new ConfigurationError(`One username has several rows in ${source}. Make it unique.`);
    }
    if (isSet(row.locked)) throw new AuthenticationError('locked-account');
    return {
      principal: this.principalOf(row, source),
      credentials: readText(row, 'password_hash', source),
      salt: this.hasBase64Salt
        ? readBase64Salt(row, source)
        : (row.salt as AuthenticationInfo['salt']),
    };
  }

  async getAuthorizationInfo(principals: PrincipalCollection): Promise<AuthorizationInfo | null> {
    const principal = principals.fromRealm(this.name) ?? principals.primary;
    const values = { principal, tenant: principals.tenant };
    const { roles, permissions } = this.statements;
    const roleRows = await this.run(roles, values);
    const own = await paced(this.valuesOf(roleRows, 'role', roles, values));
    if (own.size === 0) return null;
    const info = { roles: withoutNull(own), permissions: [] };
    if (permissions === undefined) return info;

    const permissionRows = await this.run(permissions, values);
    const cells = await paced(this.valuesOf(permissionRows, 'permission', permissions, values));
    return { ...info, permissions: await paced(this.split(withoutNull(cells))) };
  }

  private *split(cells: string[]): Steps<string[]> {
    const { separator } = this;
    if (separator === undefined) return cells;
    const pieces = new Set<string>();
    for (const cell of cells)
      yield* eachOf(cell.split(separator), (piece) => pieces.add(piece.trim()));
    pieces.delete('');
    return [...pieces];
  }

  private principalOf(row: Row, source: string): string {
    const { roles, permissions, upgradePassword } = this.statements;
    const byUsername = [roles, permissions, upgradePassword].find((each) => each?.isDefault);
    // Otherwise the user whose id is 7 would get the grants of the user whose name is "7".
    if ('principal' in row && byUsername !== undefined) {
      throw new ConfigurationError(
        `The rows of ${source} name a "principal", but the default "${byUsername.name}" query looks users up by username. Replace that query too, or select "username" in place of "principal".`,
      );
    }
    return readText(row, 'principal' in row ? 'principal' : 'username', source) ?? '';
  }

  /** What the principal's own rows hold in a column. */
  private *valuesOf(
    result: unknown,
    column: 'role' | 'permission',
    statement: Statement,
    { principal, tenant }: Values,
  ): Steps<Set<string | null>> {
    const source = this.describe(statement);
    const values = new Set<string | null>();
    for (const given of toRows(result, source)) {
      yield 1;
      const row = inLowerCase(given);
      if (!this.isOfTenant(row, tenant, source)) continue;
      // MySQL finds "alice" for "ALICE ". Her grants, cached under that, would outlive `invalidate`.
      const namesOwner = column === 'role' || 'principal' in row;
      if (namesOwner && readText(row, 'principal', source) !== principal) continue;
      values.add(readText(row, column, source));
    }
    return values;
  }

  private async select(statement: Statement, values: Values): Promise<Row[]> {
    const source = this.describe(statement);
    return toRows(await this.run(statement, values), source)
      .map(inLowerCase)
      .filter((row) => this.isOfTenant(row, values.tenant, source));
  }

  private isOfTenant(row: Row, tenant: Values['tenant'], source: string): boolean {
    const namesTenant = this.statements.readsTenant && 'tenant' in row;
    return !namesTenant || readText(row, 'tenant', source) === tenant;
  }

  private run({ sql, parameters }: Statement, values: Values): MaybePromise<unknown> {
    const params = parameters.map((name) => values[name]);
    // No row matches a missing tenant, or a NUL, which Postgres would answer with an error.
    const canMatch = (value: unknown): value is string =>
      typeof value === 'string' && !value.includes('\0');
    return params.every(canMatch) ? this.query(sql, params) : [];
  }

  private describe(statement: Statement): string {
    return `the "${statement.name}" query of the realm ${quote(this.name)}`;
  }
}

function withoutNull(values: Set<string | null>): string[] {
  values.delete(null);
  return [...values] as string[];
}
