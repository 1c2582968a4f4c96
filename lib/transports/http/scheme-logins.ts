import type { BasicLogins } from '../../authentication/basic-logins.js';
import { isFailure, type LoginDesk, type LoginResult } from '../../authentication/login-desk.js';
import type { AuthScheme, HttpRequest, SchemeResult } from '../../filters/http-request.js';
import { after, type MaybePromise } from '../../foundation/maybe-promise.js';
import { BearerToken } from '../../realms/tokens.js';
import { RefusalError } from '../../subject/verdict.js';
import type { OriginCheck } from './origin-check.js';

const BEARER_TOKEN = /^[\x21-\x7e]+$/;

/** Logins in the `Authorization` header. They never start a session. */
export class SchemeLogins {
  constructor(
    private readonly desk: LoginDesk,
    private readonly basic: BasicLogins,
    private readonly origins: OriginCheck,
  ) {}

  read(scheme: AuthScheme, header: string, request: HttpRequest): MaybePromise<SchemeResult> {
    const { tenant } = request;
    if (header.slice(0, scheme.length + 1).toLowerCase() !== `${scheme} `) return 'absent';
    const credentials = header.slice(scheme.length + 1).trim();
    if (scheme === 'basic') {
      // A browser keeps a Basic password, and adds it to any page's form as it would a cookie.
      if (needsNoPreflight(request)) this.origins.refuseForeign(request);
      return after(this.basic.attempt(credentials, tenant, request.address), settle);
    }

    const token = new BearerToken(credentials);
    token.tenant = tenant;
    // A token that no realm takes may be meant for `identify`.
    if (!this.desk.authenticator.supports(token)) return 'absent';
    if (!BEARER_TOKEN.test(credentials)) return 'refused';
    return this.desk.attempt(token, 'bearer', request.address).then(settle);
  }
}

/** The one unsafe request that a page can send to another origin without the leave of its CORS. */
function needsNoPreflight({ method, headers }: HttpRequest): boolean {
  if (method !== 'POST') return false;
  const type = headers['content-type'];
  return type === undefined || /text\/plain|form-urlencoded|multipart\/form-data/i.test(type);
}

function settle(result: LoginResult): SchemeResult {
  if (!isFailure(result)) return result;
  if (result.reason !== 'throttled') return 'refused';
  throw new RefusalError({ kind: 'login-failed', failure: result });
}
