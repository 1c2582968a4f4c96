import { refuseOwnerlessKey } from '../audit/key-findings.js';
import { BasicLogins } from '../authentication/basic-logins.js';
import { FactorDesk } from '../authentication/factor-desk.js';
import { KeyOwners } from '../authentication/key-login.js';
import { LoginDesk } from '../authentication/login-desk.js';
import {
  createMemoryLimiter,
  type LoginLimiter,
  type ThrottleSettings,
} from '../authentication/login-limiter.js';
import { LoginQueue } from '../authentication/login-queue.js';
import { LoginThrottle } from '../authentication/login-throttle.js';
import { ModularRealmAuthenticator } from '../authentication/modular-realm-authenticator.js';
import { GrantCache } from '../authorization/grant-cache.js';
import { GrantCompiler } from '../authorization/grant-compiler.js';
import { LimitCompiler } from '../authorization/login-limits.js';
import type { AuthorizerParts } from '../authorization/modular-realm-authorizer.js';
import type { Revocations } from '../authorization/revocations.js';
import { RoleHierarchy } from '../authorization/role-hierarchy.js';
import { fixedRoles, guestGrantsOf, lookedUpRoles } from '../authorization/role-permissions.js';
import { StoredGrants } from '../authorization/stored-grants.js';
import { AUTHORIZATION_STRATEGIES, checkedStrategy } from '../authorization/strategies.js';
import type { Reporter } from '../foundation/reporter.js';
import { onceAMinute } from '../overload/limited-log.js';
import type { PasswordService } from '../passwords/password-service.js';
import type { RealmSource } from '../realms/named-realms.js';
import type { PrincipalPrefixes } from '../realms/principal-prefixes.js';
import { RecordTypes } from '../records/record-types.js';
import { guardStore } from '../sessions/guarded-store.js';
import { KnownClients } from '../sessions/known-clients.js';
import { MemorySessionStore } from '../sessions/memory-session-store.js';
import { RememberMe } from '../sessions/remember-me.js';
import { SessionDirectory } from '../sessions/session-directory.js';
import { SessionRenewals } from '../sessions/session-renewals.js';
import type { SessionStore } from '../sessions/session-store.js';
import { Sessions } from '../sessions/sessions.js';
import type { BackendConnection } from '../subject/backend.js';
import type { ShiroOptions } from '../options/shiro-options.js';
import { DEFAULT_REALM_TIMEOUT } from '../overload/deadline.js';
import type { ServiceMethods } from './service-methods.js';

const MINUTE = 60_000;
const HOUR = 60 * MINUTE;
const CACHE_BYTES = 200_000_000;

/** The framework-free parts of one app. */
export interface Core {
  readonly authorization: AuthorizerParts;
  readonly records: RecordTypes | undefined;
  readonly desk: LoginDesk;
  readonly factorDesk: FactorDesk;
  readonly basic: BasicLogins;
  /** Set under `throttle.maxAccountFailures`. */
  readonly knownClients: KnownClients | undefined;
  readonly store: SessionStore;
  readonly sessions: Sessions;
  readonly directory: SessionDirectory;
  readonly rememberMe: RememberMe | undefined;
  readonly renewals: SessionRenewals;
}

export interface CoreInputs {
  readonly options: ShiroOptions<unknown>;
  readonly realms: RealmSource;
  readonly prefixes: PrincipalPrefixes;
  readonly recordTypes: readonly (() => object)[];
  readonly passwords: PasswordService;
  readonly revocations: Revocations;
  readonly backend: BackendConnection | undefined;
  readonly reporter: Reporter;
  readonly serviceMethods: ServiceMethods;
}

export function createCore(inputs: CoreInputs): Core {
  const { cache = {}, throttle, realmTimeout = DEFAULT_REALM_TIMEOUT } = inputs.options;
  const ttl = cache === false ? 0 : (cache.ttl ?? MINUTE);
  const sessions = createSessions(inputs, realmTimeout);
  const knownClients =
    throttle && throttle.maxAccountFailures ? new KnownClients(sessions.store) : undefined;
  const desk = createDesk(inputs, realmTimeout, knownClients);
  return {
    authorization: createAuthorization(inputs, ttl, realmTimeout),
    records: createRecords(inputs, realmTimeout),
    desk,
    factorDesk: createFactorDesk(inputs, desk, realmTimeout),
    basic: new BasicLogins(desk, Math.min(ttl, MINUTE / 2), inputs.revocations),
    knownClients,
    ...sessions,
    renewals: new SessionRenewals(sessions.store, sessions.sessions, sessions.rememberMe),
  };
}

function createAuthorization(
  { options, realms, prefixes, revocations, reporter, serviceMethods }: CoreInputs,
  ttl: number,
  realmTimeout: number,
): AuthorizerParts {
  const { cache = {}, rolePermissions = {}, caseSensitive = true } = options;
  const { authorizationStrategy: strategy = 'any' } = options;
  const { log } = reporter;
  const { max = 10_000, maxBytes = CACHE_BYTES } = cache || {};
  const roles =
    typeof rolePermissions === 'function'
      ? lookedUpRoles(
          rolePermissions,
          { caseSensitive, ttl, maxBytes, realmTimeout },
          revocations,
          log,
        )
      : fixedRoles(rolePermissions, caseSensitive);
  const hierarchy = new RoleHierarchy(options.roleHierarchy);
  return {
    realms,
    prefixes,
    realmTimeout,
    reporter,
    hasSynchronousCallers: () => serviceMethods.firstSynchronous !== undefined,
    strategy:
      typeof strategy === 'string' ? AUTHORIZATION_STRATEGIES[strategy] : checkedStrategy(strategy),
    compiler: new GrantCompiler(roles, caseSensitive, log, hierarchy),
    ofEveryone: guestGrantsOf(options.guestPermissions, caseSensitive),
    limits: new LimitCompiler(caseSensitive, log, hierarchy),
    limitedLogins: options.limitedLogins ?? 'pass',
    cache: cache ? new GrantCache({ ttl, max, maxBytes }, revocations, log) : undefined,
    stored: cache && cache.store ? new StoredGrants(cache.store, ttl, revocations, log) : undefined,
  };
}

function createRecords(
  { options: { caseSensitive = true, tenant }, recordTypes, reporter, revocations }: CoreInputs,
  realmTimeout: number,
): RecordTypes | undefined {
  if (recordTypes.length === 0) return undefined;
  const settings = {
    caseSensitive,
    needsTenantField: tenant !== undefined,
    realmTimeout,
    reporter,
    revocations,
  };
  return new RecordTypes(() => recordTypes.map((instance) => instance()), settings);
}

function createDesk(
  inputs: CoreInputs,
  realmTimeout: number,
  known: KnownClients | undefined,
): LoginDesk {
  const { options, realms, prefixes, passwords, reporter } = inputs;
  const { authenticationStrategy: strategy = 'any', loginQueue = {} } = options;
  const keyOwners = new KeyOwners(realms, prefixes, (keyRealm) => {
    if (options.strict) refuseOwnerlessKey(realms(), keyRealm, options.audit?.ignore ?? []);
  });
  const usesFactors = (): boolean =>
    options.factorUrl !== undefined ||
    realms().some(({ realm }) => realm.verifyFactor !== undefined);
  const adviceLog = onceAMinute(reporter.log);
  const parts = { passwords, realmTimeout, reporter, adviceLog, prefixes, keyOwners, usesFactors };
  const { maxAccountFailures } = options.throttle || {};
  const settings = { ...loginQueue, realmTimeout, maxAccountFailures };
  const queue = new LoginQueue(settings, passwords, reporter.log);
  return new LoginDesk(
    new ModularRealmAuthenticator(realms, strategy, parts),
    queue,
    createThrottle(inputs, known, queue),
    reporter,
    adviceLog,
  );
}

/** `throttle: false` does not reach this count, since six digits are guessed in minutes without one. */
function createFactorDesk(inputs: CoreInputs, desk: LoginDesk, realmTimeout: number): FactorDesk {
  const { options, realms, prefixes, reporter, backend } = inputs;
  const { maxFailures = 5, window = 15 * MINUTE } = options.factorThrottle ?? {};
  const limiter = createLimiter({ maxFailures, window }, backend);
  return new FactorDesk({ desk, realms, prefixes, limiter, realmTimeout, reporter });
}

function createLimiter(settings: ThrottleSettings, backend: CoreInputs['backend']): LoginLimiter {
  const local = createMemoryLimiter(settings);
  return backend?.createLimiter(settings, local) ?? local;
}

function createThrottle(
  { options: { throttle = {} }, backend }: CoreInputs,
  known: KnownClients | undefined,
  queue: LoginQueue,
): LoginThrottle | undefined {
  if (throttle === false) return undefined;
  const limiterFor = (maxFailures: number): LoginLimiter =>
    createLimiter({ maxFailures, window: throttle.window ?? 15 * MINUTE }, backend);
  const perAccount = known && { limiter: limiterFor(throttle.maxAccountFailures!), known, queue };
  return new LoginThrottle(limiterFor(throttle.maxFailures ?? 20), perAccount);
}

function createSessions(
  { options: { session = {}, rememberMe = {} }, prefixes, backend, reporter: { log } }: CoreInputs,
  timeout: number,
): Pick<Core, 'store' | 'sessions' | 'directory' | 'rememberMe'> {
  const { idleTimeout = 30 * MINUTE, absoluteTimeout = 12 * HOUR, maxPerPrincipal = 100 } = session;
  const outside = session.store ?? backend?.sessions;
  const store = outside ? guardStore(outside, timeout, log) : new MemorySessionStore();
  const sessions = new Sessions(store, { idleTimeout, absoluteTimeout, maxPerPrincipal }, prefixes);
  return {
    store,
    sessions,
    directory: new SessionDirectory(store, sessions),
    rememberMe: rememberMe
      ? new RememberMe(store, rememberMe.maxAge ?? 30 * 24 * HOUR, maxPerPrincipal, prefixes, log)
      : undefined,
  };
}
