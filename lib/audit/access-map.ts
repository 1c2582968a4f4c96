import type { GrantCompiler } from '../authorization/grant-compiler.js';
import { Grants } from '../authorization/grants.js';
import type { HandlerKind } from '../decorators/handler-kind.js';
import type { AuthScheme } from '../filters/http-request.js';
import { listOf, recordOf, shape, text } from '../foundation/option-checks.js';
import type { RecordTypes } from '../records/record-types.js';
import { accessOf, guestOf, type Access, type Cell, type Persona } from './access-grid.js';
import { renderPage } from './access-page.js';
import type { AccessEntry, AccessReport } from './access-report.js';
import { describeRule, relationsOf, type AccessRule } from './access-rules.js';
import { renderTable } from './access-table.js';

export interface AccessMapOptions {
  /**
   * The permissions of roles that live in your own realms or database. Those in `rolePermissions`
   * and `InMemoryRealm` are known already.
   */
  roles?: Readonly<Record<string, readonly string[]>>;
  /** The permissions that a realm of yours gives to everyone who is logged in. */
  everyUser?: readonly string[];
}

/** @internal */
export interface AccessFacts {
  readonly rules: readonly AccessRule[];
  /** The roles that the options and built-in realms define, each with what those realms give it. */
  readonly roles: readonly (readonly [role: string, permissions: readonly string[]])[];
  /** Those in `roleHierarchy`, which says nothing of their permissions. */
  readonly namedRoles: readonly string[];
  /** Whether a realm may give a role permissions that are not listed there. */
  readonly hasUnlistedRoles: boolean;
  readonly isOneRealmEnough: boolean;
  readonly compiler: GrantCompiler;
  /** `guestPermissions`, if there are any. */
  readonly ofEveryone: Grants | undefined;
  readonly records: RecordTypes | undefined;
  readonly authSchemes: readonly AuthScheme[];
  /** By the name of each scheme in OpenAPI, the header that brings a session token or an API key. */
  readonly tokenHeaders: ReadonlyMap<string, string>;
  /** Set if the app has a login page. */
  readonly sessionCookie: string | undefined;
  readonly deniedStatus: number;
}

const KINDS: Readonly<Record<HandlerKind, AccessEntry['kind']>> = {
  route: 'http',
  'root-field': 'graphql',
  'nested-field': 'graphql',
  socket: 'websocket',
  message: 'message',
};

const checkOptions = shape({ roles: recordOf(listOf(text)), everyUser: listOf(text) });

/** Every route, resolver and message handler with its effective rule. Nothing serves it unless you do. */
export class AccessMap {
  /** @internal */
  readonly facts: () => AccessFacts;

  /** @internal */
  constructor(facts: () => AccessFacts) {
    this.facts = facts;
  }

  async read(options: AccessMapOptions = {}): Promise<AccessReport> {
    checkOptions(options, '');
    const facts = this.facts();
    const defined = [...facts.roles, ...Object.entries(options.roles ?? {})];
    const roles = [
      ...new Set([
        ...defined.map(([role]) => role),
        ...facts.namedRoles,
        ...facts.rules.flatMap(rolesNamedBy),
      ]),
    ].sort();
    const personaOf = async (role?: string): Promise<Persona> => {
      const definitions = defined.filter(([name]) => name === role);
      const list = {
        roles: role === undefined ? [] : [role],
        permissions: definitions
          .flatMap(([, permissions]) => permissions)
          .concat(options.everyUser ?? []),
      };
      const own = await facts.compiler.compile(list, 'The "roles" of the access map');
      const sources = own.sources.concat(facts.ofEveryone?.sources ?? []);
      return {
        grants: new Grants(own.roles, sources, own.expiresAt, own.bytes),
        isComplete: role === undefined || definitions.length > 0 || !facts.hasUnlistedRoles,
        isDecisive: facts.isOneRealmEnough,
        records: facts.records,
      };
    };
    const guest = guestOf(facts.ofEveryone, facts.records);
    const user = await personaOf();
    const personas = await Promise.all(roles.map(personaOf));

    const entries = facts.rules.map((rule): AccessEntry => {
      const { handler, method, target, usual } = rule;
      const related = relationsOf(rule, facts.records);
      const [ofGuest, ofUser] = [accessOf(rule, guest), accessOf(rule, user)];
      const cells = roles.map((role, index) => [role, accessOf(rule, personas[index])] as const);
      const records = cells.flatMap(([role, cell]) =>
        typeof cell === 'object' ? [[role, cell.records] as const] : [],
      );
      return {
        kind: KINDS[handler.kind],
        ...(method && { method }),
        target,
        handler: handler.place,
        rule: describeRule(rule),
        ...(usual.chain && { chain: `${usual.chain.key} = ${usual.chain.definition}` }),
        decorators: [
          ...(handler.marks.isPublic ? ['@Public()'] : []),
          ...(handler.marks.allowsLimitedLogins ? ['@AllowsLimitedLogins()'] : []),
          ...handler.marks.requirements.map((mark) => mark.text),
        ],
        guest: toAccess(ofGuest),
        user: toAccess(ofUser),
        roles: Object.fromEntries(cells.map(([role, cell]) => [role, toAccess(cell)])),
        ...(typeof ofGuest === 'object' && { guestRecords: ofGuest.records }),
        ...(typeof ofUser === 'object' && { userRecords: ofUser.records }),
        ...(records.length > 0 && { records: Object.fromEntries(records) }),
        ...(related.length > 0 && { related }),
      };
    });
    return { roles, entries: entries.sort(compareEntries) };
  }

  /** For a terminal. */
  async toTable(options?: AccessMapOptions): Promise<string> {
    return renderTable(await this.read(options));
  }

  /** One self-contained page, with a searchable grid of routes against roles. */
  async toHtml(options?: AccessMapOptions): Promise<string> {
    return renderPage(await this.read(options));
  }
}

function toAccess(cell: Cell): Access {
  return typeof cell === 'object' ? 'depends' : cell;
}

function rolesNamedBy({ usual, exceptions }: AccessRule): string[] {
  return [usual, ...exceptions]
    .flatMap(({ demands }) => demands)
    .flatMap(({ requirement }) => (requirement?.kind === 'roles' ? requirement.names : []));
}

/** By code units, so that the order is the same in every locale. */
function compareEntries(a: AccessEntry, b: AccessEntry): number {
  const keyOf = ({ kind, target, method, handler }: AccessEntry): string =>
    [Object.values(KINDS).indexOf(kind), target, method, handler].join('\0');
  return Number(keyOf(a) > keyOf(b)) - Number(keyOf(a) < keyOf(b));
}
