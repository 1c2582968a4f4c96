import { METHODS } from 'node:http';
import { ConfigurationError, messageOf } from '../errors.js';
import {
  boolean,
  count,
  duration,
  func,
  isRecord,
  listOf,
  must,
  oneOf,
  orFalse,
  recordOf,
  shape,
  text,
  tokenHeader,
  withMethods,
  type Check,
} from '../foundation/option-checks.js';
import { checkPasswordOptions } from '../passwords/password-service.js';
import {
  mustBeSecure,
  REMEMBER_COOKIE,
  SESSION_COOKIE,
  type CookieOptions,
} from '../logins/cookies.js';
import { writtenPartsOf } from '../subject/requirement.js';
import type { ShiroAsyncOptions, ShiroOptions } from './shiro-options.js';

const matching = (expectation: string, pattern: RegExp): Check =>
  must(expectation, (value) => typeof value === 'string' && pattern.test(value));

const url = matching(
  'a path that begins with one "/", or an http(s) URL, with no "#" and all but ASCII percent-encoded',
  /^(?:\/(?![/\\])|https?:\/\/)[\x21\x22\x24-\x7e]*$/,
);
const cookieName = matching('a cookie name of letters, digits, ".", "_" and "-"', /^[\w.-]+$/);
const origin = must(
  'an origin such as "https://app.example.com", with no path or wildcard',
  (value) =>
    typeof value === 'string' &&
    /^[a-z][a-z0-9+.-]*:\/\/[a-z0-9.:[\]_-]+$/.test(value) &&
    !/^(?:http:.*:80|https:.*:443)$/.test(value),
);
/** Node fires a longer timer at once. */
const timer: Check = (value, path) => {
  duration(value, path);
  must('at most 2147483647 milliseconds', (each) => (each as number) < 2 ** 31)(value, path);
};
const component = must(
  'a class or an instance (undefined often means a circular import)',
  (value) => (typeof value === 'function' ? value.prototype !== undefined : isRecord(value)),
);
const permissions = must(
  'an array of permissions',
  (value) => typeof value === 'object' && value !== null && Symbol.iterator in value,
);
const array = must('an array', Array.isArray);

/** A cache tells no version. Up to version 4, each has this method, and takes our milliseconds for seconds. */
const cacheStore: Check = (value, path) => {
  withMethods('get', 'set')(value, path);
  if (!('_isCacheableValue' in (value as object))) return;
  throw new ConfigurationError(
    `The option "${path}" needs cache-manager 5 or later, and this cache comes from an older version, which would keep each entry 1000 times too long. Upgrade the package "cache-manager", or leave the option out.`,
  );
};

const descriptions: Check = (value, path) => {
  recordOf(text)(value, path);
  try {
    Object.keys(value as object).forEach(writtenPartsOf);
  } catch (error) {
    throw new ConfigurationError(`In the option "${path}": ${messageOf(error)}`);
  }
};

export const ROLE_OPTIONS = {
  rolePermissions: (value, path) =>
    typeof value === 'function' ? undefined : recordOf(permissions)(value, path),
  roleHierarchy: recordOf(listOf(text)),
  guestPermissions: listOf(text),
} satisfies Record<string, Check>;

const COMPONENTS = {
  imports: array,
  realms: listOf(component),
  records: listOf(component),
  filters: recordOf(component),
  identityGuards: listOf(component),
};

const FIELDS: Record<keyof ShiroOptions, Check> = {
  ...COMPONENTS,
  chains: must(
    'an object or an array of rules',
    (value) => isRecord(value) || Array.isArray(value),
  ),
  defaultAccess: oneOf('deny', 'authenticated', 'allow'),
  limitedLogins: oneOf('pass', 'need-grant'),
  authorizationStrategy: (value, path) =>
    (typeof value === 'string' ? oneOf('any', 'all', 'first') : withMethods('decide'))(value, path),
  authenticationStrategy: oneOf('any', 'first', 'all'),
  ...ROLE_OPTIONS,
  catalogue: descriptions,
  caseSensitive: boolean,
  cache: orFalse(shape({ ttl: duration, max: count, maxBytes: count, store: cacheStore })),
  realmTimeout: timer,
  basePath: matching(
    'a path such as "/portal", with no query and all but ASCII percent-encoded',
    /^(?:\/(?!\.\.?(?:\/|$))[\w.~%!$&'()*+,;=:@-]+)*\/?$/,
  ),
  loginUrl: url,
  factorUrl: url,
  successUrl: url,
  unauthorizedUrl: url,
  deniedStatus: oneOf(401, 403),
  authSchemes: listOf(oneOf('basic', 'bearer')),
  identify: func,
  identifyMessage: func,
  tenant: func,
  subjectContext: boolean,
  session: shape({
    idleTimeout: duration,
    absoluteTimeout: duration,
    maxPerPrincipal: count,
    header: (value, path) => (typeof value === 'boolean' ? undefined : tokenHeader(value, path)),
    cookie: shape({
      name: cookieName,
      domain: matching('a domain name', /^\.?[a-z0-9-]+(?:\.[a-z0-9-]+)*$/i),
      path: matching('a path that begins with "/"', /^\/[\x21-\x3a\x3d-\x7e]*$/),
      sameSite: oneOf('lax', 'strict', 'none'),
      secure: boolean,
    }),
    store: withMethods('create', 'get', 'update', 'delete', 'list', 'deleteAll'),
  }),
  rememberMe: orFalse(shape({ maxAge: duration, cookieName })),
  logout: shape({
    redirectUrl: url,
    methods: listOf(must('an HTTP method', (value) => METHODS.includes(value as string))),
  }),
  csrf: orFalse(shape({ trustedOrigins: listOf(origin) })),
  throttle: orFalse(shape({ maxFailures: count, maxAccountFailures: count, window: timer })),
  factorThrottle: shape({ maxFailures: count, window: timer }),
  loginQueue: shape({ maxActive: count, maxWaiting: count, timeout: timer }),
  passwords: checkPasswordOptions,
  invalidRequest: shape({ allowSemicolon: boolean, allowEncodedSlash: boolean }),
  backend: withMethods('open'),
  audit: shape({ ignore: listOf(text) }),
  ini: text,
  strict: oneOf(true, false, 'all'),
};

const checkShape = shape(FIELDS);

/** A plain copy, which keeps the options that a class gives as getters or methods. */
export function copyOptions(options: Record<string, unknown>): Record<string, unknown> {
  const inherited = Object.keys(FIELDS).filter(
    (name) => !Object.hasOwn(options, name) && name in options,
  );
  const read = (value: unknown): unknown =>
    typeof value === 'function' ? value.bind(options) : value;
  return {
    ...options,
    ...Object.fromEntries(inherited.map((name) => [name, read(options[name])])),
  };
}

export function checkOptions(options: unknown): asserts options is ShiroOptions<unknown> {
  checkShape(options, '');
  const { identityGuards, identify, backend, session, rememberMe, throttle } =
    options as ShiroOptions;
  if (identityGuards?.length && !identify) {
    throw new ConfigurationError(
      '"identityGuards" needs "identify" to say who the guard found, as in identify: (request) => request.user?.id.',
    );
  }
  if (backend && session?.store) {
    throw new ConfigurationError(
      '"backend" and "session.store" both say where sessions live. Remove one.',
    );
  }
  checkCookies(
    session?.cookie ?? {},
    rememberMe === false ? undefined : (rememberMe?.cookieName ?? REMEMBER_COOKIE),
    Boolean(throttle && throttle.maxAccountFailures),
  );
}

/** Under each of these a browser would drop a cookie, and nobody could stay logged in. */
function checkCookies(
  cookie: CookieOptions,
  rememberName: string | undefined,
  marksBrowsers: boolean,
): void {
  const { name = SESSION_COOKIE, domain, path = '/', sameSite, secure } = cookie;
  const suffixes = ['', '.return', ...(marksBrowsers ? ['.known'] : [])];
  if (suffixes.some((suffix) => rememberName === name + suffix)) {
    throw new ConfigurationError(
      '"rememberMe.cookieName" clashes with the name of the session cookie. Choose another.',
    );
  }
  const names = [name, rememberName ?? ''];
  if (names.some((each) => each.startsWith('__Host-')) && (domain !== undefined || path !== '/')) {
    throw new ConfigurationError(
      'A __Host- cookie can have no domain or path. Remove them from "session.cookie".',
    );
  }
  if (secure === false && names.some((each) => mustBeSecure(each, sameSite))) {
    throw new ConfigurationError(
      'A cookie with sameSite "none", or a __Host- or __Secure- name, must be secure. Remove "session.cookie.secure".',
    );
  }
}

const checkAsyncShape = shape({
  ...COMPONENTS,
  inject: array,
  useFactory: func,
  useClass: func,
  useExisting: func,
});

export function checkAsyncOptions<Request>(options: ShiroAsyncOptions<Request>): void {
  checkAsyncShape(options, 'forRootAsync');
  const ways = (['useFactory', 'useClass', 'useExisting'] as const).filter(
    (way) => options[way] !== undefined,
  );
  if (ways.length !== 1) {
    throw new ConfigurationError(
      'forRootAsync needs exactly one of useFactory, useClass and useExisting.',
    );
  }
}
