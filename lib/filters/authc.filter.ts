import { isRecord } from '../foundation/option-checks.js';
import { withoutQuery } from '../foundation/urls.js';
import { UsernamePasswordToken } from '../realms/tokens.js';
import { login } from '../subject/login-changes.js';
import { ANSWERED, RefusalError, stillPending, type Verdict } from '../subject/verdict.js';
import { askingFor, publicUrl, redirect, type HttpRequest } from './http-request.js';
import { requirementStep } from './requirement.filter.js';
import { takeNoArguments, type FilterCompiler, type FilterSettings } from './step.js';

/** `authc` and `user`. Both leave the login page open, and `authc` takes what is posted to it. */
export function formFilter(
  kind: 'authenticated' | 'user',
  settings: FilterSettings,
): FilterCompiler {
  const { loginUrl } = settings;
  const loginPath = withoutQuery(loginUrl ?? '');
  const actionFor = (method: string): 'show' | 'login' | undefined => {
    if (method === 'GET' || method === 'HEAD') return 'show';
    return method === 'POST' && kind === 'authenticated' ? 'login' : undefined;
  };
  return (args, reason) => {
    const isPermissive = kind === 'authenticated' && args.length === 1 && args[0] === 'permissive';
    if (!isPermissive) takeNoArguments(args);
    const required = requirementStep({ kind }, reason, settings);
    return {
      role: 'access',
      readsPath: loginUrl !== undefined,
      run(request) {
        if (loginUrl !== undefined && request.isFor(loginPath)) {
          const action = actionFor(request.method);
          if (action) return action === 'show' || takeLogin(request, loginUrl, settings);
        }
        return isPermissive || required.run(request);
      },
      demand(method, path) {
        const action = loginUrl !== undefined && path === loginPath ? actionFor(method) : undefined;
        if (action || isPermissive) return { answers: action === 'login' };
        return required.demand(method, path);
      },
    };
  };
}

async function takeLogin(
  request: HttpRequest,
  loginUrl: string,
  { basePath, factorUrl, successUrl }: FilterSettings,
): Promise<Verdict> {
  // A rate limit or a CSRF check that is mounted further on must see the login too.
  if (await request.lookAhead?.runRest()) return ANSWERED;
  const { subject, isApiClient } = request;
  const body = await request.body(['username', 'password', 'rememberMe']);
  const { username, password, rememberMe } = isRecord(body)
    ? body
    : ({} as Record<string, unknown>);
  if (typeof username !== 'string' || typeof password !== 'string') {
    return {
      kind: 'invalid-request',
      reason: 'A login needs "username" and "password" as strings.',
    };
  }
  try {
    await login(subject, new UsernamePasswordToken(username, password, isTicked(rememberMe)));
  } catch (error) {
    if (isApiClient || !isWrongLogin(error)) throw error;
    redirect(
      request,
      `${publicUrl(basePath, loginUrl)}${loginUrl.includes('?') ? '&' : '?'}error=1`,
    );
    return ANSWERED;
  }
  const factors = request.pending?.needs[0];
  if (factors) {
    if (isApiClient || factorUrl === undefined) return stillPending(factors);
    redirect(request, publicUrl(basePath, askingFor(factorUrl, factors)));
  } else if (isApiClient) request.send(204);
  else
    redirect(
      request,
      request.subject.call.logins?.takeSavedRequest() ?? publicUrl(basePath, successUrl),
    );
  return ANSWERED;
}

function isTicked(value: unknown): boolean {
  return value === true || (typeof value === 'string' && /^(?:on|true|yes|1)$/i.test(value));
}

function isWrongLogin(error: unknown): boolean {
  if (!(error instanceof RefusalError) || error.refusal.kind !== 'login-failed') return false;
  return error.refusal.failure.reason !== 'throttled';
}
