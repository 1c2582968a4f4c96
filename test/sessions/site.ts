import { afterAll, beforeAll } from '@jest/globals';
import { All, Body, Controller, Get, Post, Res } from '@nestjs/common';
import {
  CurrentSubject,
  Subject,
  UsernamePasswordToken,
  type SecurityEvent,
  type ShiroOptions,
} from 'nestjs-shiro';
import {
  startApp,
  type AdapterName,
  type AppSetup,
  type Sent,
  type TestApp,
} from '../support/app.js';
import { BrowserJar } from '../support/browser-jar.js';
import { Accounts, PASSWORD } from './accounts.js';

export const SID = 'shiro.sid';
export const REMEMBER = 'shiro.remember';
export const RETURN = 'shiro.sid.return';
export const API = { accept: 'application/json' };

export function describeSubject(subject: Subject) {
  const { principal, realPrincipal, isAuthenticated, isRemembered, isRunAs } = subject;
  return { principal, realPrincipal, isAuthenticated, isRemembered, isRunAs };
}

type Action = (subject: Subject, response: any) => unknown;

function controllerFor(actions: Action[]) {
  @Controller()
  class SiteController {
    @All(['open', 'private', 'known', 'admin', 'basic', 'stateless', 'filtered/:name'])
    who(@CurrentSubject() subject: Subject) {
      return describeSubject(subject);
    }

    @Post('own-login')
    async login(@CurrentSubject() subject: Subject, @Body() body) {
      await subject.login(new UsernamePasswordToken(body.username, body.password, body.rememberMe));
      return describeSubject(subject);
    }

    @Post(['token', 'stateless/token'])
    token(@CurrentSubject() subject: Subject, @Body() body) {
      return subject.loginForToken(
        new UsernamePasswordToken(body.username, body.password, body.rememberMe),
      );
    }

    @Post(['run', 'stateless/run'])
    async run(
      @CurrentSubject() subject: Subject,
      @Body('action') action: number,
      @Res({ passthrough: true }) response,
    ) {
      return { result: await actions[action](subject, response) };
    }
  }
  return SiteController;
}

@Controller('login')
export class LoginPage {
  @Get()
  show() {
    return 'the login page';
  }

  @Post()
  take() {
    return 'the handler ran';
  }
}

const CHAINS = {
  '/login': 'authc',
  '/logout': 'logout',
  '/open': 'anon',
  '/own-login': 'anon',
  '/token': 'anon',
  '/run': 'anon',
  '/known': 'user',
  '/basic': 'authcBasic',
  '/stateless/**': 'noSessionCreation, anon',
  '/admin': 'user, roles[admin]',
  '/**': 'authc',
};

export interface SiteSetup extends Pick<AppSetup, 'controllers' | 'providers' | 'prepare'> {
  /** Believe the forwarded headers of a proxy on 127.0.0.1, which is where the tests connect from. */
  trustProxy?: boolean;
}

/** An app with a login. `chains` and `realms` in the options are added to its own. */
export async function startSite(
  adapter: AdapterName,
  { chains, realms = [], ...options }: ShiroOptions = {},
  { trustProxy, controllers = [], providers, prepare }: SiteSetup = {},
) {
  const accounts = new Accounts();
  const actions: Action[] = [];
  const app: TestApp = await startApp({
    adapter,
    controllers: [controllerFor(actions), ...controllers],
    providers,
    fastify: trustProxy ? { trustProxy: '127.0.0.1' } : undefined,
    prepare(nest) {
      if (trustProxy && adapter === 'express') nest.set('trust proxy', '127.0.0.1');
      return prepare?.(nest);
    },
    shiro: {
      realms: [accounts, ...realms],
      loginUrl: '/login',
      successUrl: '/home',
      chains: { ...chains, ...CHAINS },
      ...options,
    },
  });
  const events: SecurityEvent[] = [];
  app.security.events.subscribe((event) => events.push(event));
  const browser = (cookies: Record<string, string> = {}) =>
    new BrowserJar(app, Object.entries(cookies));

  return {
    ...app,
    accounts,
    events,
    browser,
    /** A new browser in which this user has logged in. */
    async loggedIn(username = accounts.add(), fields = {}) {
      const jar = browser();
      const { status } = await jar.send('/login', {
        json: credentials(username, fields),
        headers: API,
      });
      if (status !== 204) throw new Error(`The login of ${username} got ${status}.`);
      return jar;
    },
    async tokenFor(username = accounts.add(), headers = {}): Promise<string> {
      const { status, body } = await app.send('/token', { json: credentials(username), headers });
      if (status !== 201) throw new Error(`The login of ${username} got ${status}.`);
      return body.token;
    },
    /** Runs the action inside a handler. What it returns is `body.result`. */
    run(jar: BrowserJar, action: Action, sent: Sent = {}, path = '/run') {
      const headers = { ...API, ...sent.headers };
      return jar.send(path, { ...sent, headers, json: { action: actions.push(action) - 1 } });
    },
  };
}

export type Site = Awaited<ReturnType<typeof startSite>>;

/** One site for all tests of the suite. */
export function useSite(...setup: Parameters<typeof startSite>): Site {
  const site = {} as Site;
  beforeAll(async () => void Object.assign(site, await startSite(...setup)));
  afterAll(() => site.close?.());
  return site;
}

export const bearer = (token: string, headers = {}) => ({
  headers: { authorization: `Bearer ${token}`, ...headers },
});

export function credentials(username: string, fields = {}) {
  return { username, password: PASSWORD, ...fields };
}

/** Who the server takes this browser for: a principal, `"<principal> (remembered)"` or `"guest"`. */
export async function whoIs(jar: BrowserJar, sent?: Sent): Promise<string> {
  const { status, body } = await jar.send('/open', sent);
  if (status !== 200) return `status ${status}`;
  return body.isRemembered ? `${body.principal} (remembered)` : (body.principal ?? 'guest');
}
