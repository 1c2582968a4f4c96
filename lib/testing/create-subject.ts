import { GrantCompiler } from '../authorization/grant-compiler.js';
import { LimitCompiler, type LimitedLogins } from '../authorization/login-limits.js';
import { ModularRealmAuthorizer } from '../authorization/modular-realm-authorizer.js';
import { AUTHORIZATION_STRATEGIES } from '../authorization/strategies.js';
import {
  boolean,
  listOf,
  must,
  isRecord,
  oneOf,
  shape,
  text,
} from '../foundation/option-checks.js';
import type { Reporter } from '../foundation/reporter.js';
import { parseParts } from '../permissions/parts.js';
import { NO_ATTRIBUTES, bareLogin, type Login } from '../identity/login.js';
import { Principals, toPrincipal, type PrincipalInput } from '../identity/principals.js';
import { PrincipalPrefixes } from '../realms/principal-prefixes.js';
import { DEFAULT_REALM_TIMEOUT } from '../realms/realm.js';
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
  /** All that it may use of those grants. */
  limitTo?: { roles?: readonly string[]; permissions?: readonly string[] };
  /** As the module's option, for a service method. In a request, the app's own setting applies. */
  limitedLogins?: LimitedLogins;
  attributes?: Record<string, unknown>;
  tenant?: string;
  /** Known by a remember-me token, and so not authenticated. */
  remembered?: boolean;
  /** Default: `true`. In an app, the app's own setting applies. */
  caseSensitive?: boolean;
  /** Instances of record types, for `permittedRecords`. In an app, the app's own apply. */
  records?: readonly AnyRecordType[];
}

const CALLER = 'The caller of createSubject';

const GRANTS = { roles: listOf(text), permissions: listOf((value) => parseParts(value as string)) };

const checkOptions = shape({
  principal: (value) => toPrincipal(value, CALLER),
  ...GRANTS,
  limitTo: shape(GRANTS),
  limitedLogins: oneOf('pass', 'need-grant'),
  attributes: must('an object', isRecord),
  tenant: text,
  remembered: boolean,
  caseSensitive: boolean,
  records: listOf(must('an instance, as in new DocRecords(docs)', isRecord)),
});

/** A real `Subject` that holds these grants and no others. It needs no app. */
export function createSubject(options: TestSubjectOptions = {}): Subject {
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
  return subjectOf({ ...login, attributes, grants: { roles, permissions } }, options);
}

export function createGuest(options: Pick<TestSubjectOptions, 'records'> = {}): Subject {
  checkOptions(options, '');
  return subjectOf(undefined, options);
}

function subjectOf(
  login: Login | undefined,
  { caseSensitive = true, limitedLogins = 'pass', records }: TestSubjectOptions,
): Subject {
  const ignore = (): undefined => undefined;
  const reporter: Reporter = {
    emit: ignore,
    log: { debug: ignore, log: ignore, warn: ignore, error: ignore },
  };
  const parts = {
    realms: () => [],
    prefixes: new PrincipalPrefixes(() => []),
    strategy: AUTHORIZATION_STRATEGIES.any,
    compiler: new GrantCompiler(ignore, caseSensitive, reporter.log),
    limits: new LimitCompiler(caseSensitive, reporter.log),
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
    findLogin: () => login,
    toException: toHttpException,
  };
  // With no realm to wait for, the subject comes at once.
  const authorizer = new ModularRealmAuthorizer(() => parts);
  const types =
    records && new RecordTypes(() => records, { ...parts, caseSensitive, needsTenantField: false });
  types?.list();
  return loadSubject(new SubjectState(call, authorizer, reporter, types)) as Subject;
}
