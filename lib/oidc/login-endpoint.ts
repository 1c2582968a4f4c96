import { ConfigurationError, quote } from '../errors.js';
import type {
  BrowserApp,
  BrowserLogin,
  BrowserRequest,
  BrowserRule,
  LoginStart,
} from '../realm-hooks/index.js';
import { takeLogoutToken } from './back-channel-logout.js';
import { CallbackToken } from './callback-token.js';
import { authorizationUrl } from './code-flow.js';
import { urlInTenant } from './options.js';
import { newLogin, PendingLogins } from './pending-logins.js';
import { ProviderLogout } from './provider-logout.js';
import { keptOf, readProviderSession } from './provider-session.js';
import type { Provider } from './provider.js';

const NO_TENANT = 'The request names no tenant.';

/** One realm's `redirectUrl` in one app. A login begins and ends there, and logout tokens come there. */
export class LoginEndpoint implements BrowserLogin {
  readonly callbackUrl: string;
  private readonly pending: PendingLogins;
  private readonly logout: ProviderLogout;

  constructor(
    private readonly provider: Provider,
    private readonly app: BrowserApp,
  ) {
    this.callbackUrl = provider.options.redirectUrl;
    this.pending = new PendingLogins(app.sessionCookie);
    this.logout = new ProviderLogout(app, provider, this.pending);
  }

  rule(settings: readonly string[]): BrowserRule {
    const levels = this.levelsOf(settings);
    return {
      isExclusive: levels !== undefined,
      accepts: (data, attributes) => {
        const session =
          data === undefined ? attributes : readProviderSession(this.provider.options, data);
        return session !== undefined && (!levels || levels.some((level) => level === session.acr));
      },
    };
  }

  async begin(request: BrowserRequest, start: LoginStart): Promise<void> {
    const redirectUrl = this.redirectUrlFor(request);
    if (!redirectUrl) return request.refuse(NO_TENANT);
    const { returnTo, wantsFreshProof } = start;
    const levels = this.levelsOf(start.settings);
    const held = readProviderSession(this.provider.options, start.data);
    const hasLowerLevel = held !== undefined && !levels?.some((level) => level === held.acr);
    const pending = newLogin({ realm: this.app.realmName, levels, returnTo });
    const why = { hasLowerLevel, wantsFreshProof };
    const url = await authorizationUrl(this.provider, redirectUrl.href, pending, why);
    this.pending.save(request, pending);
    request.redirect(url);
  }

  async callback(request: BrowserRequest): Promise<void> {
    const { method, query } = request;
    if (method === 'POST') await takeLogoutToken(request, this.provider, this.app);
    else if (['state', 'code', 'error'].some((name) => query.has(name)))
      await this.finish(request, query);
  }

  async logoutUrl(request: BrowserRequest, data: string | undefined): Promise<string | undefined> {
    const session = readProviderSession(this.provider.options, data);
    const isOtherClients = data !== undefined && !session;
    return isOtherClients ? undefined : this.logout.begin(request, session?.idToken);
  }

  private async finish(request: BrowserRequest, query: URLSearchParams): Promise<void> {
    const { realmName, afterLogoutUrl, log } = this.app;
    const pending = this.pending.take(request, realmName, query.get('state') ?? '');
    if (!pending)
      return request.refuse(
        'This login is over, or began in another browser or at another host. Begin again.',
      );
    const url = this.redirectUrlFor(request);
    if (!url) return request.refuse(NO_TENANT);
    url.search = query.toString();
    if (pending.isForLogout)
      return request.redirect((await this.logout.finish(request, url, pending)) ?? afterLogoutUrl);

    const token = new CallbackToken(this.provider, url, pending);
    const isAccepted = await request.login(token, {
      returnTo: pending.returnTo,
      keep: () => keptOf(this.provider.options, token.confirmed!),
    });
    if (isAccepted) return;
    const {
      level = 'warn',
      text = 'a subclass refused the user, or the principal is not one that this realm may give',
    } = token.refusal ?? {};
    log[level](`The realm ${quote(realmName)} refused a login: ${JSON.stringify(text)}`);
  }

  /** Each setting is `acr=<level>`, for a level that will do. Without any, those of the options hold. */
  private levelsOf(settings: readonly string[]): readonly string[] | undefined {
    const { acr } = this.provider.options;
    const ofRealm = acr === undefined ? undefined : [acr].flat();
    const asked = settings.map((setting) => {
      const level = /^acr=(\S+)$/.exec(setting)?.[1];
      if (level === undefined) throw new ConfigurationError('A level is written acr=<level>.');
      if (ofRealm?.includes(level) !== false) return level;
      throw new ConfigurationError(
        `It asks for a level that the realm would refuse. Add ${quote(level)} to its "acr".`,
      );
    });
    return asked.length > 0 ? asked : ofRealm;
  }

  private redirectUrlFor({ tenant }: BrowserRequest): URL | undefined {
    const url = urlInTenant(this.provider.options.redirectUrl, tenant);
    return url !== undefined && URL.canParse(url) ? new URL(url) : undefined;
  }
}
