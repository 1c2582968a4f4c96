import { ConfigurationError, isUnavailableError, quote } from '../errors.js';
import { localPartOf, publicUrl, type HttpRequest } from '../filters/http-request.js';
import type { MaybePromise } from '../foundation/maybe-promise.js';
import type { Reporter } from '../foundation/reporter.js';
import { withoutQuery } from '../foundation/urls.js';
import { realLoginOf, type Login } from '../identity/login.js';
import type { BrowserApp, BrowserFilter, BrowserLogin } from '../realms/browser-login.js';
import type { NamedRealm } from '../realms/named-realms.js';
import type { SessionDirectory } from '../sessions/session-directory.js';
import { firstIdOf } from '../sessions/session-format.js';
import type { SessionStore } from '../sessions/session-store.js';
import { reportLogout } from '../subject/login-changes.js';
import { ANSWERED, type Verdict } from '../subject/verdict.js';
import { RealmRequest, type BrowserSettings } from './browser-request.js';

export interface EndpointParts {
  readonly settings: BrowserSettings;
  readonly store: SessionStore;
  readonly directory: SessionDirectory;
  readonly reporter: Reporter;
}

/** One realm's callback in one app. A login begins and ends there. */
export class BrowserEndpoint {
  readonly realm: string;
  readonly login: BrowserLogin;
  /** As the app's rules see it. */
  readonly path: string;
  private readonly storedAs: string;

  constructor(
    { name, realm }: NamedRealm,
    filter: BrowserFilter<object>,
    private readonly parts: EndpointParts,
  ) {
    const { settings, reporter } = parts;
    this.realm = name;
    this.storedAs = filter.storedAs;
    this.login = filter.open(realm, {
      realmName: name,
      sessionCookie: settings.cookie.name,
      afterLogoutUrl: publicUrl(settings.basePath, settings.logout.redirectUrl),
      log: reporter.log,
      endSessions: (tag, isDue) => this.endSessions(tag, isDue),
    });
    this.path = checkedPath(this.login.callbackUrl, name, settings);
  }

  /** What the realm keeps with the session. Set only if this realm made the login. */
  dataOf(login: Login | undefined): string | undefined {
    // Two realms may share a provider, and ask different things of a login.
    const real = login && realLoginOf(login);
    if (real?.principals.fromRealm(this.realm) === undefined) return undefined;
    return login?.session?.field(this.storedAs);
  }

  /** For a request to the callback's path. */
  async answer(request: HttpRequest, settings: readonly string[]): Promise<Verdict> {
    if (request.method !== 'GET' && request.method !== 'POST') {
      request.setHeader('Allow', 'GET, POST');
      return { kind: 'invalid-request', status: 405, reason: 'To log in, use GET.' };
    }
    // A rate limit that is mounted further on must see the login too.
    if (await request.lookAhead?.runRest()) return ANSWERED;
    request.setHeader('Cache-Control', 'no-store');
    const view = this.viewOf(request);
    await this.reporting(view, () => this.login.callback(view));
    if (view.answer) return view.answer;
    if (request.method === 'POST')
      return { kind: 'invalid-request', reason: 'To log in, use GET.' };
    if (request.isApiClient)
      return { kind: 'unauthenticated', reason: 'a login that needs a browser' };
    const returnTo = request.subject.call.logins?.takeSavedRequest();
    return this.begin(request, settings, returnTo, view.query.has('factor'));
  }

  /** Sends the browser to log in, and to come back to this very request. */
  async sendToLogIn(request: HttpRequest, settings: readonly string[]): Promise<Verdict> {
    if (await request.lookAhead?.runRest()) return ANSWERED;
    // The way back is a redirect, which can only repeat a GET.
    const here = this.parts.settings.basePath + localPartOf(request.originalUrl);
    return this.begin(request, settings, request.method === 'GET' ? here : undefined, false);
  }

  logoutUrl(request: HttpRequest, ended: Login | undefined): MaybePromise<string | undefined> {
    return this.login.logoutUrl?.(this.viewOf(request), this.dataOf(ended));
  }

  private async begin(
    request: HttpRequest,
    settings: readonly string[],
    returnTo: string | undefined,
    wantsFreshProof: boolean,
  ): Promise<Verdict> {
    const view = this.viewOf(request);
    const start = { settings, returnTo, wantsFreshProof, data: this.dataOf(request.subject.login) };
    await this.reporting(view, () => this.login.begin(view, start));
    if (view.answer) return view.answer;
    throw new ConfigurationError(
      `begin() of the realm ${quote(this.realm)} did not answer. Have it call request.redirect().`,
    );
  }

  private viewOf(request: HttpRequest): RealmRequest {
    return new RealmRequest(request, this.parts.settings, ({ data, tags = [] }) => ({
      tags: tags.map((tag) => this.tagOf(tag)),
      fields: { [this.storedAs]: data },
    }));
  }

  private tagOf(tag: string): string {
    return `${this.storedAs}-${tag}`;
  }

  private async endSessions(...[tag, isDue]: Parameters<BrowserApp['endSessions']>): Promise<void> {
    const { store, directory, reporter } = this.parts;
    for (const record of await store.list(this.tagOf(tag))) {
      if (!isDue({ data: record.fields[this.storedAs] ?? '', createdAt: record.createdAt }))
        continue;
      const ended = await directory.end(firstIdOf(record));
      if (ended) reportLogout(ended, reporter);
    }
  }

  /** Logs an outage, as the module does for one within a realm's own methods. */
  private async reporting(view: RealmRequest, work: () => MaybePromise<void>): Promise<void> {
    try {
      await work();
    } catch (error) {
      if (!isUnavailableError(error) || view.hasCalledLogin) throw error;
      const [{ realm }, { reporter }, { message }] = [this, this.parts, error];
      reporter.log.error(`The realm ${quote(realm)} failed: ${JSON.stringify(message)}`);
      reporter.emit({ type: 'realm-failure', realm, during: 'authentication', message });
      throw error;
    }
  }
}

function checkedPath(callbackUrl: string, realm: string, settings: BrowserSettings): string {
  const { basePath } = settings;
  // The host is cut off unread, since it may hold a placeholder for the tenant.
  const { pathname } = new URL(localPartOf(callbackUrl), 'http://localhost');
  if (!pathname.startsWith(`${basePath}/`)) {
    throw new ConfigurationError(
      `The callback ${quote(pathname)} of ${quote(realm)} is not under the "basePath" ${quote(basePath)}. Give its URL as a browser asks for it.`,
    );
  }
  const path = pathname.slice(basePath.length);
  for (const option of ['successUrl', 'unauthorizedUrl'] as const) {
    if (![path, callbackUrl].includes(withoutQuery(settings[option] ?? ''))) continue;
    throw new ConfigurationError(
      `The option "${option}" is the callback of ${quote(realm)}, where a login begins, so a browser would loop. Name a page of the app.`,
    );
  }
  return path;
}
