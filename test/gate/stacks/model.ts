// What docs/middleware-order.md promises, in a few plain rules that share no code with lib/.
import type { Run } from './build-app.js';
import { ROUTES, type Change, type Stack } from './stacks.js';

/** Only alice passes the chain. `limited` is alice with a login that lacks her role. */
export type User = 'alice' | 'limited' | undefined;

interface Request {
  method: string;
  path: string;
}

interface Answer {
  status: number | string;
  text: string;
  runs: Run[];
}

export const CHANGES: Record<Change, (user: User, headers) => User> = {
  sets: (user, headers) => headers['x-token'] ?? user,
  narrows: (user) => user && 'limited',
  clears: () => undefined,
};

export function userOf(request): User {
  const { changed, headers } = request.raw ?? request;
  return changed ? changed.user : headers['x-user'];
}

function isControllers({ method, path }: Request, { routes }: Stack): boolean {
  const pattern = ROUTES[routes][method].replace(/:\w+/g, '[^/]+').replace('*', '.*');
  return new RegExp(`^/${pattern}$`).test(path);
}

/** Whether it has no path, or one that covers the controller's whole route. */
function isForController({ mayRun }: Run, { routes }: Stack): boolean {
  return mayRun === 'always' || mayRun === '/' || (mayRun === '/docs' && routes === 'fixed');
}

const maySetUser = ({ kind }) =>
  /guard|middleware|route|sub-app|express\.|compr|fallback|onRequest|preHandler/.test(kind);

export function mayRunForGuest(run: Run, request: Request, stack: Stack): boolean {
  if (run.mayRun === 'always') return true;
  if (run.name === 'handler' || !isControllers(request, stack)) return false;
  if (isForController(run, stack)) return true;
  // Any other layer runs only for a read, and only if another may yet set the user.
  const others = stack.layers.filter((_, place) => place !== parseInt(run.name));
  return request.method === 'GET' && (others.some(maySetUser) || stack.loginAt !== undefined);
}

interface Case {
  adapter: string;
  stack: Stack;
  request: Request;
  header: string;
  /** The answer of the same app without the module. */
  without: Answer;
  answer: Answer;
}

/** A controller answers for the user whom the app's last global guard left. */
export function problemWithController(given: Case): string | undefined {
  const { stack, request, without, answer } = given;
  const handled = answer.runs.find(({ name }) => name === 'handler');
  const expected = without.runs.find(({ name }) => name === 'handler');
  if (handled && handled.user !== 'alice') return 'The handler ran for a user who lacks the role.';
  if (!expected) return handled && 'The handler ran, and does not without the module.';

  const refusedAt = layerThatRefuses(given);
  const hasRun = answer.runs.some(({ name }) => name === refusedAt?.name);
  // Middleware that leaves no note, such as a parser, may follow it and spare a read.
  if (refusedAt && !(hasRun && mayRunForGuest(refusedAt, request, stack))) {
    const isRefused = [401, 403].includes(answer.status as number);
    return hasRun || !isRefused ? `${refusedAt.name} did not wait for the chain.` : undefined;
  }
  const status = { alice: without.status, limited: 403, guest: 401 }[expected.user ?? 'guest'];
  if (answer.status !== status) return `It should be ${status}.`;
  if (expected.user !== 'alice') return undefined;
  if (answer.text !== without.text) return 'The answer differs.';
  const keepsOrder = request.method === 'GET' && stack.loginAt === undefined;
  return keepsOrder && JSON.stringify(answer.runs) !== JSON.stringify(without.runs)
    ? 'The layers ran in another order.'
    : undefined;
}

/**
 * A layer with a path of its own needs a user who passes by that point, or, if it is the last layer,
 * by the global guards. A read is spared that if a guard or more middleware follows.
 */
function layerThatRefuses({ stack, request, header, without, answer }: Case): Run | undefined {
  const guards = stack.layers.filter(({ kind }) => kind === 'guard');
  const headers = { [header]: 'alice' };
  const byGuards = (user: User) =>
    guards.reduce((each, { change }) => (change ? CHANGES[change](each, headers) : each), user);
  const first = without.runs.findIndex(
    (run) => run.name !== 'handler' && !isForController(run, stack),
  );
  if (first === -1) return undefined;
  const own = without.runs.slice(first, -1).filter((run) => !isForController(run, stack));
  const isLast = (run: Run) =>
    without.runs
      .slice(without.runs.indexOf(run))
      .every(({ name }) => /guard|handler/.test(name) || parseInt(name) === parseInt(run.name));
  // Once the chain has passed at one such layer, it has for the rest.
  const asked = own.find((run) => request.method !== 'GET' || (guards.length === 0 && isLast(run)));
  if (!asked || asked.user === 'alice') return undefined;
  const mayAskGuards = isLast(asked) && byGuards(asked.user) === 'alice';
  // A layer that leaves no note, such as a parser, may follow it. Then the guards are not asked.
  const mayBeFollowed = stack.layers.some(({ kind }) =>
    /router|sub-app|route|express\.|compr|onRequest|preHandler/.test(kind),
  );
  return mayAskGuards && (answer.status === without.status || !mayBeFollowed) ? undefined : asked;
}
