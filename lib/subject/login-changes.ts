import { ConfigurationError } from '../errors.js';
import { bareLogin, type Login } from '../identity/login.js';
import { Principals, toPrincipal, type PrincipalInput } from '../identity/principals.js';
import type { AuthenticationToken } from '../realms/tokens.js';
import { combine, narrow } from '../sessions/narrowed-login.js';
import type { SessionExtras } from '../sessions/sessions.js';
import type { SubjectLogin } from '../sessions/subject-login.js';
import type { LoginActions, SubjectState } from './subject-state.js';
import { RefusalError } from './verdict.js';

/** What a client sends in the header that `session.header` names. */
export interface SessionToken {
  token: string;
  /** When its session ends if it is not used. Each use puts that off, up to `absoluteTimeout`. */
  expiresAt: Date;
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
  return { token: started.token, expiresAt: new Date(started.expiresAt) };
}

/** Resolves to the login that it ended, if any. */
export async function logout(subject: SubjectState): Promise<SubjectLogin | undefined> {
  const ended = await loginsOf(subject, 'logout').logout();
  subject.setLogin(undefined);
  if (ended) {
    const { primary, tenant } = (ended.previous?.[0] ?? ended).principals;
    subject.reporter.emit({ type: 'logout', principal: primary, tenant, everywhere: false });
  }
  return ended;
}

export async function runAs(
  subject: SubjectState,
  who: PrincipalInput,
  realm: string | undefined,
): Promise<void> {
  const current = lastingLoginOf(subject);
  if (!current || current.isRemembered) throw notAuthenticated('runAs needs a fresh login');
  const principal = toPrincipal(who, 'The caller of runAs');
  const { tenant, byRealm, limits } = current.principals;
  // Staying in the same realms keeps staff member 1 from also becoming customer 1.
  const home = realm ?? byRealm[0]?.[0];
  const realms = home === undefined ? [] : [[home, principal] as const];
  const assumed = new Principals(principal, tenant, realms, limits);
  const previous = [...(current.previous ?? []), current];
  await become(subject, current, bareLogin(assumed), previous);
  const realPrincipal = previous[0]!.principals.primary;
  subject.reporter.emit({ type: 'run-as', principal, realPrincipal, tenant });
}

export async function releaseRunAs(subject: SubjectState): Promise<void> {
  const current = subject.login?.combined?.own ?? subject.login;
  const back = current?.previous?.at(-1);
  if (back) await become(subject, current!, back, current!.previous!.slice(0, -1));
}

/** What `identify` has added to a login holds for this request, and must not reach the session. */
function lastingLoginOf({ login }: SubjectState): SubjectLogin | undefined {
  return login?.combined?.isOwnUser ? login.combined.own : login;
}

async function become(
  subject: SubjectState,
  current: SubjectLogin,
  next: Login,
  previous: readonly Login[],
): Promise<void> {
  const { session, isRemembered } = current;
  const combined = subject.login?.combined;
  if (session && !(await session.saveLogins([...previous, next]))) {
    subject.setLogin(undefined);
    throw notAuthenticated('the session has ended');
  }
  const login = { ...next, previous, session, isRemembered };
  if (combined?.own !== current) subject.setLogin(login);
  else subject.setLogin((combined.isOwnUser ? narrow : combine)(login, combined.adopted));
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
