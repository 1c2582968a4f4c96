import type { ServerResponse } from 'node:http';
import { pathOf, preflightMethodOf } from '../filters/http-request.js';
import type { RequestContext } from '../transports/http/request-context.js';
import type { GateState } from './gate-state.js';

const REDIRECTS = [301, 302, 303, 307, 308];
/** A file server sends these only for a file that exists, and they tell its size or age. */
const ABOUT_A_FILE = [412, 416];

/** Whether a response that is about to be written has yet to pass the request's chains. */
export function mustHold(state: GateState, status: number): boolean {
  const { request } = state;
  if (state.stage === 'passed' && !turnsOutToBeFolder(state)) return false;
  if (state.holdsErrors && status >= 300) return isProtected(state);
  return !needsNoChain(request, status, request.rawResponse) && isProtected(state);
}

function isProtected({ request, folder }: GateState): boolean {
  const plan = request.chains.forOthers(request, folder === 'likely');
  return 'kind' in plan || plan.chains.some(({ protects }) => protects);
}

/** An HTTPS redirect, a rate limit's 429 and a CORS preflight must reach a guest too. */
export function needsNoChain(
  request: RequestContext,
  status: number,
  response: ServerResponse,
): boolean {
  if (status >= 400) return !ABOUT_A_FILE.includes(status);
  if (REDIRECTS.includes(status)) {
    // A file server redirects "/private" to "/private/" only if there is such a folder.
    const [target] = String(response.getHeader('Location')).split('?');
    return target !== `${pathOf(request.originalUrl)}/`;
  }
  const isEmpty = status === 204 || String(response.getHeader('Content-Length')) === '0';
  return isEmpty && preflightMethodOf(request) !== undefined;
}

/** On Fastify "/v1.2" looks like a file, and is taken for a folder only if a page comes back. */
function turnsOutToBeFolder(state: GateState): boolean {
  if (state.folder !== 'unlikely') return false;
  const type = String(state.request.rawResponse.getHeader('Content-Type'));
  if (!type.startsWith('text/html')) return false;
  state.folder = 'likely';
  return true;
}
