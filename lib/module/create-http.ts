import type { ModularRealmAuthorizer } from '../authorization/modular-realm-authorizer.js';
import type { ChainResolver } from '../chains/chain-resolver.js';
import { CookieLogins } from '../logins/cookie-logins.js';
import { Cookie, REMEMBER_COOKIE, SavedRequest, SESSION_COOKIE } from '../logins/cookies.js';
import { FactorLogins } from '../logins/factor-logins.js';
import { HttpDenials } from '../transports/http/denials.js';
import type { HttpServices } from '../transports/http/http-services.js';
import { LoginClients } from '../logins/login-clients.js';
import { inOwnTenant, loginSources, type LoginSource } from '../logins/login-sources.js';
import { OriginCheck } from '../logins/origin-check.js';
import { SchemeLogins } from '../logins/scheme-logins.js';
import { SessionLogins } from '../logins/session-logins.js';
import { createStreamReads } from '../logins/stream-reads.js';
import { sessionHeaderOf, TokenHeaders } from '../logins/token-headers.js';
import { TokenLogins } from '../logins/token-logins.js';
import type { Core, CoreInputs } from './create-core.js';
import { basePathOf } from './create-filters.js';

export interface HttpInputs extends CoreInputs {
  readonly core: Core;
  readonly chains: ChainResolver;
  readonly authorizer: ModularRealmAuthorizer;
  readonly identify: LoginSource | undefined;
  readonly testIdentify: LoginSource | undefined;
}

export function createHttpServices(inputs: HttpInputs): HttpServices {
  const { options, core, authorizer, reporter, revocations, identify, testIdentify } = inputs;
  const {
    authSchemes = [],
    loginUrl,
    factorUrl,
    unauthorizedUrl,
    deniedStatus = 403,
    csrf = {},
    rememberMe,
  } = options;
  const basePath = basePathOf(options);
  const cookieOptions = options.session?.cookie ?? {};
  const cookie = (name: string): Cookie => new Cookie(name, cookieOptions);
  const sessionCookie = cookie(cookieOptions.name ?? SESSION_COOKIE);
  const savedRequest = new SavedRequest(cookie(`${sessionCookie.name}.return`), basePath);
  const rememberName = (rememberMe ? rememberMe.cookieName : undefined) ?? REMEMBER_COOKIE;
  const remember = core.rememberMe && { tokens: core.rememberMe, cookie: cookie(rememberName) };
  const origins = new OriginCheck(csrf ? (csrf.trustedOrigins ?? []) : undefined);
  const { desk, basic, sessions } = core;
  const clients = new LoginClients(cookie(`${sessionCookie.name}.known`), core.knownClients);
  const logins = new SessionLogins(desk, clients, revocations, inputs.backend);
  const sessionHeader = sessionHeaderOf(options.session?.header);
  const tokens = new TokenHeaders(sessionHeader, inputs.realms, authSchemes.includes('bearer'));
  const challenges = sessionHeader ? [...authSchemes, 'bearer' as const] : authSchemes;
  const cookies = new CookieLogins({
    logins,
    clients,
    sessions,
    sessionCookie,
    remember,
    origins,
    reporter,
  });
  const tokenLogins = new TokenLogins(logins, sessions, sessionHeader !== undefined);
  const { factorDesk, renewals } = core;
  const streamReads = createStreamReads(reporter.log);
  return {
    authorizer,
    reporter,
    records: core.records,
    revocations,
    streamReads,
    sessions,
    cookies,
    tokens,
    tokenLogins,
    factorLogins: new FactorLogins({ desk: factorDesk, renewals, clients, cookies, tokenLogins }),
    origins,
    savedRequest,
    chains: inputs.chains,
    identify,
    tenantOf: options.tenant,
    schemes: new SchemeLogins({ desk, basic, clients, sessions, tokens, origins }),
    sources: loginSources({
      testIdentify: testIdentify && options.tenant ? inOwnTenant(testIdentify) : testIdentify,
      authSchemes,
      identify,
      tokens,
      cookies,
      origins,
      streamReads,
    }),
    denials: new HttpDenials(
      { basePath, loginUrl, factorUrl, unauthorizedUrl, deniedStatus, challenges },
      savedRequest,
    ),
  };
}
