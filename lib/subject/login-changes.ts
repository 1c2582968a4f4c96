import { ConfigurationError, quote } from '../errors.js';
import type { Reporter } from '../foundation/reporter.js';
import { assume, release } from '../identity/derive-login.js';
import { isAuthenticated, realLoginOf, runAsLineOf, type Login } from '../identity/login.js';
import { toPrincipal, type PrincipalInput } from '../identity/principals.js';
import type { AuthenticationToken } from '../realms/tokens.js';
import type { SessionExtras } from '../sessions/sessions.js';
import type { LoginActions, SubjectState, TokenLogin } from './subject-state.js';
import { RefusalError } from './verdict.js';

/** What a client sends in the header that `session.header` names. */
export interface SessionToken {
  token: string;
  /** When its session ends if it is not used. Each use puts that off, up to `absoluteTimeout`. */
  expiresAt: Date;
  /** Set if the login waits for one of these. The token is then good only for `verify` and `logout`. */
  pendingFactors?: string[];
}

export async function login(
  subject: SubjectState,
  token: AuthenticationToken,
  extras?: () => SessionExtras,
): Promise<void> {
  subject.setLogin(await loginsOf(subject, 'login').login(token, extras));
}

export async function loginForToken(
  subject: SubjectState,
  credentials: AuthenticationToken,
): Promise<SessionToken> {
  const started = await loginsOf(subject, 'loginForToken').loginForToken(credentials);
  subject.setLogin(started.login);
  return toSessionToken(started);
}

export async function verify(
  subject: SubjectState,
  proof: AuthenticationToken,
): Promise<SessionToken | undefined> {
  const { login, token } = await loginsOf(subject, 'verify').verify(proof);
  if (login && !subject.login) {
    const { primary: principal, tenant } = login.principals;
    subject.reporter.emit({ type: 'login', principal, tenant, via: 'login' });
  }
  subject.setLogin(login);
  return token && toSessionToken(token);
}

function toSessionToken({ token, expiresAt, pending }: TokenLogin): SessionToken {
  const pendingFactors = pending && [...pending.needs[0]!];
  return { token, expiresAt: new Date(expiresAt), ...(pendingFactors && { pendingFactors }) };
}

/** Resolves to the login that it ended, if any. */
export async function logout(subject: SubjectState): Promise<Login | undefined> {
  const ended = await loginsOf(subject, 'logout').logout();
  subject.setLogin(undefined);
  if (ended) reportLogout(ended, subject.reporter);
  return ended;
}

/** For one session that has ended, and with it each `runAs` that it was under. */
export function reportLogout(ended: Login, reporter: Reporter): void {
  const [real, ...assumed] = runAsLineOf(ended);
  for (const login of assumed.reverse()) reportRunAs('run-as-end', login, reporter);
  const { primary, tenant } = real!.principals;
  reporter.emit({ type: 'logout', principal: primary, tenant, everywhere: false });
}

export async function runAs(
  subject: SubjectState,
  who: PrincipalInput,
  realm: string | undefined,
): Promise<void> {
  const current = subject.login;
  if (!current || !isAuthenticated(current)) throw notAuthenticated('runAs needs a fresh login');
  const name = toPrincipal(who, 'The caller of runAs');
  const { prefixes } = subject.authorizer;
  // Staying in the same realm keeps staff member 1 from also becoming customer 1.
  const home = realm ?? homeOf(current, subject);
  const user = prefixes.userOf(name, current.principals.tenant, home);
  const [[found] = []] = user.byRealm;
  if (found !== home) {
    const reason = `runAs(${quote(name)}) has another realm's prefix, and needs { realm: ${quote(found!)} }`;
    throw new RefusalError({ kind: 'forbidden', reason });
  }
  const next = assume(current, user);
  await become(subject, current, next);
  subject.runAsSincePassed++;
  reportRunAs('run-as', next, subject.reporter);
}

export async function releaseRunAs(subject: SubjectState): Promise<void> {
  const current = subject.login;
  if (!current?.previous) return;
  await become(subject, current, release(current));
  subject.runAsSincePassed = Math.max(0, subject.runAsSincePassed - 1);
  reportRunAs('run-as-end', current.joined?.own ?? current, subject.reporter);
}

/** A user whom `identify` has put in a session's place has that session's realm only as a parent. */
function homeOf({ principals, parents }: Login, { authorizer }: SubjectState): string | undefined {
  const ofParent = parents?.find(({ realm }) => realm !== undefined)?.realm;
  return ofParent ?? authorizer.prefixes.withRealm(principals).byRealm[0]?.[0];
}

async function become(subject: SubjectState, current: Login, next: Login): Promise<void> {
  // What `identify` has added to a login holds for this request, and must not reach the session.
  const lasting = next.joined?.own ?? next;
  const session = (current.joined?.own ?? current).session && lasting.session;
  if (session && !(await session.saveLogin(lasting))) {
    subject.setLogin(undefined);
    throw notAuthenticated('the session has ended');
  }
  subject.setLogin(next);
}

function reportRunAs(type: 'run-as' | 'run-as-end', login: Login, reporter: Reporter): void {
  const { primary: principal, tenant } = login.principals;
  reporter.emit({ type, principal, realPrincipal: realLoginOf(login).principals.primary, tenant });
}

function loginsOf({ call }: SubjectState, method: string): LoginActions {
  if (call.logins) return call.logins;
  throw new ConfigurationError(
    `subject.${method}() works only in an HTTP request. Elsewhere use SecurityManager's subjectFor or logoutEverywhere.`,
  );
}

function notAuthenticated(reason: string): RefusalError {
  return new RefusalError({ kind: 'unauthenticated', reason });
}
