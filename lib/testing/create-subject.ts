import { Logger } from '@nestjs/common';
import { GrantCompiler } from '../authorization/grant-compiler.js';
import { toStrings } from '../authorization/grant-list.js';
import { LimitCompiler, type LimitedLogins } from '../authorization/login-limits.js';
import { ModularRealmAuthorizer } from '../authorization/modular-realm-authorizer.js';
import { Revocations } from '../authorization/revocations.js';
import { RoleHierarchy } from '../authorization/role-hierarchy.js';
import {
  fixedRoles,
  guestGrantsOf,
  type RolePermissions,
  type RoleResolver,
} from '../authorization/role-permissions.js';
import { AUTHORIZATION_STRATEGIES } from '../authorization/strategies.js';
import { ConfigurationError } from '../errors.js';
import {
  boolean,
  listOf,
  must,
  isRecord,
  oneOf,
  shape,
  text,
} from '../foundation/option-checks.js';
import { after, type MaybePromise } from '../foundation/maybe-promise.js';
import type { Log, Reporter } from '../foundation/reporter.js';
import { ROLE_OPTIONS } from '../options/check-options.js';
import { parseParts } from '../permissions/parts.js';
import { toFactors } from '../identity/factors.js';
import { NO_ATTRIBUTES, bareLogin, type Login } from '../identity/login.js';
import { Principals, toPrincipal, type PrincipalInput } from '../identity/principals.js';
import { DEFAULT_REALM_TIMEOUT } from '../overload/deadline.js';
import { PrincipalPrefixes } from '../realms/principal-prefixes.js';
import { type FactorTimes } from '../realms/realm.js';
import { RecordTypes } from '../records/record-types.js';
import type { AnyRecordType } from '../subject/record-type.js';
import { SubjectState } from '../subject/subject-state.js';
import { loadSubject, type Subject } from '../subject/subject.js';
import { toHttpException } from '../transports/exceptions.js';

export interface TestSubjectOptions {
  /** Default: `'test-user'`. */
  principal?: PrincipalInput;
  roles?: readonly string[];
  permissions?: readonly string[];
  /** As the module's option. In a request, the app's own applies. */
  rolePermissions?:
    Record<string, Iterable<string>> | ((role: string) => Iterable<string> | null | undefined);
  /** As the module's option. In a request, the app's own applies. */
  roleHierarchy?: Readonly<Record<string, readonly string[]>>;
  /** As the module's option. In a request, the app's own applies. */
  guestPermissions?: readonly string[];
  /** All that it may use of those grants. */
  limitTo?: { roles?: readonly string[]; permissions?: readonly string[] };
  /** As the module's option, for a service method. In a request, the app's own setting applies. */
  limitedLogins?: LimitedLogins;
  attributes?: Record<string, unknown>;
  tenant?: string;
  /** When it proved each factor, such as `{ totp: Date.now() }`. A limited or remembered subject has none. */
  factors?: FactorTimes;
  /** Known by a remember-me token, and so not authenticated. */
  remembered?: boolean;
  /** Default: `true`. In an app, the app's own setting applies. */
  caseSensitive?: boolean;
  /** Instances of record types, for `permittedRecords`. In an app, the app's own apply. */
  records?: readonly AnyRecordType[];
}

type WithAnyLookup = Omit<TestSubjectOptions, 'rolePermissions'> & {
  rolePermissions?: RolePermissions;
};

const CALLER = 'The caller of createSubject';

const GRANTS = { roles: listOf(text), permissions: listOf((value) => parseParts(value as string)) };

const checkOptions = shape({
  principal: (value) => toPrincipal(value, CALLER),
  ...GRANTS,
  ...ROLE_OPTIONS,
  limitTo: shape(GRANTS),
  limitedLogins: oneOf('pass', 'need-grant'),
  attributes: must('an object', isRecord),
  tenant: text,
  factors: must('an object', isRecord),
  remembered: boolean,
  caseSensitive: boolean,
  records: listOf(must('an instance, as in new DocRecords(docs)', isRecord)),
});

/** A real `Subject` that holds these grants and no others. It needs no app. */
export function createSubject(options?: TestSubjectOptions): Subject;
/** With a `rolePermissions` function that may be async, the result has to be awaited. */
export function createSubject(options: WithAnyLookup): Subject | PromiseLike<Subject>;
// Once more, since `ReturnType<typeof createSubject>` reads the last signature.
export function createSubject(options?: TestSubjectOptions): Subject;
export function createSubject(options: WithAnyLookup = {}): MaybePromise<Subject> {
  checkOptions(options, '');
  const {
    principal = 'test-user',
    roles = [],
    permissions = [],
    attributes = NO_ATTRIBUTES,
    limitTo,
  } = options;
  const limits = limitTo && [
    { roles: limitTo.roles ?? [], permissions: limitTo.permissions ?? [] },
  ];
  const principals = new Principals(toPrincipal(principal, CALLER), options.tenant, [], limits);
  const login = bareLogin(principals, options.remembered ? 'remember-me' : 'app');
  const proved = toFactors(options.factors, (problem) => {
    throw new ConfigurationError(`${CALLER} ${problem}`);
  });
  const factors = limits || options.remembered ? undefined : proved;
  return subjectOf({ ...login, factors, attributes, grants: { roles, permissions } }, options);
}

export function createGuest(
  options: Pick<
    TestSubjectOptions,
    'records' | 'guestPermissions' | 'tenant' | 'caseSensitive'
  > = {},
): Subject {
  checkOptions(options, '');
  return subjectOf(undefined, options) as Subject;
}

function subjectOf(login: Login | undefined, options: WithAnyLookup): MaybePromise<Subject> {
  const { caseSensitive = true, limitedLogins = 'pass', records, rolePermissions = {} } = options;
  const hierarchy = new RoleHierarchy(options.roleHierarchy);
  const ignore = (): undefined => undefined;
  const reporter: Reporter = {
    emit: ignore,
    // A warning says why a rule gives no record, which a unit test is the first to show.
    log: {
      debug: ignore,
      log: ignore,
      warn: (line) => new Logger('Shiro').warn(line),
      error: ignore,
    },
  };
  const roles = resolverOf(rolePermissions, caseSensitive, reporter.log);
  const parts = {
    realms: () => [],
    prefixes: new PrincipalPrefixes(() => []),
    strategy: AUTHORIZATION_STRATEGIES.any,
    compiler: new GrantCompiler(roles, caseSensitive, reporter.log, hierarchy),
    ofEveryone: guestGrantsOf(options.guestPermissions, caseSensitive),
    limits: new LimitCompiler(caseSensitive, reporter.log, hierarchy),
    limitedLogins,
    cache: undefined,
    stored: undefined,
    realmTimeout: DEFAULT_REALM_TIMEOUT,
    hasSynchronousCallers: () => true,
    reporter,
  };
  const call = {
    target: 'a test',
    isPortable: true,
    tenant: options.tenant,
    findLogin: () => login,
    toException: toHttpException,
  };
  const authorizer = new ModularRealmAuthorizer(() => parts);
  const settings = { caseSensitive, needsTenantField: false, revocations: new Revocations() };
  const types = records && new RecordTypes(() => records, { ...parts, ...settings });
  types?.openSources();
  // With no realm to wait for, the subject comes at once, unless `rolePermissions` gives a promise.
  return loadSubject(new SubjectState(call, authorizer, reporter, types));
}

/** Unlike the module's, it makes no promise for a function that answers at once. */
function resolverOf(given: RolePermissions, caseSensitive: boolean, log: Log): RoleResolver {
  if (typeof given !== 'function') return fixedRoles(given, caseSensitive);
  return (role) =>
    after(given(role), (found) => {
      const permissions = toStrings(found, 'rolePermissions gave permissions', log);
      return fixedRoles({ [role]: permissions }, caseSensitive)(role);
    });
}
