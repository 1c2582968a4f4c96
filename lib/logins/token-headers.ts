import type { HttpRequest, TokenPlace } from '../filters/http-request.js';
import { isApiKey, keyRealmsOf } from '../realms/api-key-realm.js';
import type { RealmSource } from '../realms/named-realms.js';
import { isSessionToken } from '../sessions/session-format.js';

type Headed = Pick<HttpRequest, 'headers' | 'isHandshake'>;

/** A session token or an API key. Their prefixes tell them from each other, and from a JWT. */
export interface IssuedToken {
  readonly kind: 'session' | 'key';
  readonly value: string;
  readonly place: TokenPlace;
  /** In lower case. */
  readonly header: string;
}

const AUTHORIZATION = 'authorization';

/** What follows the scheme in an `Authorization` header, if it is of that scheme. */
export function credentialsOf(scheme: string, header: string | undefined): string | undefined {
  const isOfScheme = header?.slice(0, scheme.length + 1).toLowerCase() === `${scheme} `;
  return isOfScheme ? header.slice(scheme.length + 1).trim() : undefined;
}

/** The name in `session.header`, where `true` stands for `Authorization`. */
export function sessionHeaderOf(option: boolean | string | undefined): string | undefined {
  return option === true ? AUTHORIZATION : option || undefined;
}

/** Finds the tokens that this module has issued in the headers of a request. */
export class TokenHeaders {
  private readonly sessionHeader: string | undefined;
  /** Of each `ApiKeyRealm`, where `undefined` is one with no `header`. */
  private keyHeaders: readonly (string | undefined)[] | undefined;

  constructor(
    sessionHeader: string | undefined,
    private readonly realms: RealmSource,
    /** Whether `authSchemes` has `'bearer'`. */
    private readonly readsBearer: boolean,
  ) {
    this.sessionHeader = sessionHeader?.toLowerCase();
  }

  /** Whether the app issues neither. It is known only once Nest has built the realms. */
  areUnused(): boolean {
    return this.sessionHeader === undefined && this.namesOfKeyHeaders().length === 0;
  }

  /** The one that counts on every route. A browser's socket can send a bearer token and no other. */
  find(request: Headed): IssuedToken | undefined {
    const session = this.sessionToken(request);
    if (session) return session;
    const names = this.namesOfKeyHeaders();
    for (const name of names) {
      const key = name === undefined ? undefined : read(request, name, 'key');
      if (key) return key;
    }
    const readsKeys = names.length > 0 && (this.readsBearer || request.isHandshake);
    return readsKeys ? read(request, AUTHORIZATION, 'key') : undefined;
  }

  sessionToken(request: Headed): IssuedToken | undefined {
    if (this.sessionHeader === undefined) return undefined;
    const token = read(request, this.sessionHeader, 'session');
    return token ?? (request.isHandshake ? read(request, AUTHORIZATION, 'session') : undefined);
  }

  /** Whether it has one anywhere, also where only `authcBearer` would read it. */
  hasAny({ headers }: Headed): boolean {
    return this.find({ headers, isHandshake: true }) !== undefined;
  }

  /** For a request in which `find` found none: why a bearer token of ours does not count there. */
  whyUnread(request: Headed): string | undefined {
    if (this.sessionHeader !== undefined && read(request, AUTHORIZATION, 'session'))
      return `its session token belongs in the header ${this.sessionHeader}`;
    if (this.namesOfKeyHeaders().length > 0 && read(request, AUTHORIZATION, 'key'))
      return 'an API key counts as a bearer token only under authcBearer or "authSchemes"';
    return undefined;
  }

  /** Whether a bearer value is a session token, and so is no realm's to see. */
  isForSessions(value: string): boolean {
    return this.sessionHeader !== undefined && isSessionToken(value);
  }

  private namesOfKeyHeaders(): readonly (string | undefined)[] {
    return (this.keyHeaders ??= keyRealmsOf(this.realms()).map(({ header }) =>
      header?.toLowerCase(),
    ));
  }
}

function read(
  { headers }: Headed,
  name: string,
  kind: IssuedToken['kind'],
): IssuedToken | undefined {
  const header = headers[name];
  if (typeof header !== 'string') return undefined;
  const isOwn = name !== AUTHORIZATION;
  const value = credentialsOf('bearer', header) ?? (isOwn ? header : '');
  const isOfKind = kind === 'session' ? isSessionToken(value) : isApiKey(value);
  return isOfKind
    ? { kind, value, header: name, place: isOwn ? 'own-header' : 'bearer' }
    : undefined;
}
