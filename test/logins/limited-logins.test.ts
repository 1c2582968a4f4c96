import { describe, expect, it } from '@jest/globals';
import { ApolloDriver } from '@nestjs/apollo';
import { All, Controller, Delete, Get, Injectable, Post, Sse } from '@nestjs/common';
import { GraphQLModule, Mutation, Query, ResolveField, Resolver } from '@nestjs/graphql';
import { WsAdapter } from '@nestjs/platform-ws';
import { SubscribeMessage, WebSocketGateway } from '@nestjs/websockets';
import {
  AccessMap,
  AllowsLimitedLogins,
  Permitted,
  Public,
  RequiresAuthentication,
  RequiresPermissions,
  RequiresRoles,
  RequiresUser,
} from 'nestjs-shiro';
import { JwtRealm } from 'nestjs-shiro/jwt';
import { OidcRealm } from 'nestjs-shiro/oidc';
import { createSubject, runWith } from 'nestjs-shiro/testing';
import { expected, secret, sign } from '../jwt/tokens.js';
import { keyTable } from '../keys/keys.js';
import { docRecords } from '../records/docs.js';
import { delivers, events, feed, streamOpener } from '../streams/streams.js';
import { ADAPTERS, type TestApp } from '../support/app.js';
import { closingAfterEach, shortLivedApps } from '../support/short-lived.js';
import { outcomeOf, SERVERS, startGraphql } from '../transports/graphql-app.js';
import { askOnce } from '../transports/socket-clients.js';

const start = shortLivedApps();
let app: TestApp;
const open = streamOpener(() => app);
const keys = keyTable({ header: 'X-Api-Key' });
const grants = {
  name: 'grants',
  getAuthorizationInfo: () => ({ roles: ['user'], permissions: ['*'] }),
};
const LIMIT = { roles: ['user'], permissions: ['doc:read'] };
const keyWith = (limitTo?: object) => ({
  'x-api-key': keys.issue({ principal: 'ann', limitTo }).key,
});
const NEED_GRANT = { realms: [grants, keys.realm], limitedLogins: 'need-grant' } as const;

@Injectable()
class Accounts {
  @RequiresAuthentication() async close() {}
  @RequiresAuthentication() @AllowsLimitedLogins() async show() {}
  @RequiresAuthentication() @RequiresPermissions('doc:read') async read() {}
}

@Controller()
class Routes {
  constructor(private readonly accounts: Accounts) {}

  @Delete('authenticated') @RequiresAuthentication() authenticated() {}
  @Delete('user') @RequiresUser() user() {}
  @Delete('unmarked') unmarked() {}
  @Delete('allowed') @RequiresUser() @AllowsLimitedLogins() allowed() {}
  @Delete('allowed-unmarked') @AllowsLimitedLogins() allowedUnmarked() {}
  @Delete('public') @Public() open() {}
  @Post('login') @Public() logIn() {}
  @Get('login') @Public() loginPage() {}
  @Delete('permission') @RequiresUser() @RequiresPermissions('doc:read') permission() {}
  @Delete('role') @RequiresRoles('user') role() {}
  @Delete('records') records(@Permitted('doc:read') readable) {
    readable.filter([]);
  }
  @Delete('chain/:name') chain() {}
  @Delete('public-behind-chain') @Public() behind() {}
  @Delete('decorator-behind-grant') @RequiresUser() behindGrant() {}
  @Delete('close') @Public() close() {
    return this.accounts.close();
  }
  @Delete('show') @Public() show() {
    return this.accounts.show();
  }
  @Delete('read') @Public() read() {
    return this.accounts.read();
  }
  @Sse('events') @RequiresUser() events() {
    return events();
  }
}

@AllowsLimitedLogins()
@RequiresUser()
class Base {
  @Delete('inherited') inherited() {}
  @Delete('overridden') overridden() {}
}

@Controller()
class Sub extends Base {
  @Delete('overridden') overridden() {}
}

const ASK_ONLY_FOR_LOGIN = [
  ...['authenticated', 'user', 'unmarked', 'public-behind-chain', 'close', 'overridden', 'layer'],
  ...['chain/authc', 'chain/user', 'chain/basic', 'chain/bearer', 'chain/own', 'chain/%75ser'],
];
const OTHERS = [
  ...['allowed', 'allowed-unmarked', 'public', 'permission', 'role', 'records', 'show', 'read'],
  ...['inherited', 'decorator-behind-grant', 'granted-layer'],
  ...['chain/anon', 'chain/permissive', 'chain/perms', 'chain/roles', 'chain/ip'],
];
const rewritten = (url: string) => url.replace(/^\/granted\//, '/').replace('?tracked', '');
const chains = {
  '/chain/authc': 'authc',
  '/chain/user': 'user',
  '/chain/basic': 'authcBasic',
  '/chain/bearer': 'authcBearer',
  '/chain/own': 'own',
  '/chain/anon': 'anon',
  '/chain/permissive': 'authcBearer[permissive]',
  '/chain/perms': 'authc, perms[doc:read]',
  '/chain/roles': 'own, roles[user]',
  '/chain/ip': 'ip[127.0.0.1]',
  '/public-behind-chain': 'authc',
  '/decorator-behind-grant': 'perms[doc:read]',
  '/layer/**': 'authc',
  '/granted-layer': 'perms[doc:read]',
};

describe.each(ADAPTERS)('a limited login, on %s', (adapter) => {
  async function startWith(shiro: object = {}) {
    app = await start({
      adapter,
      controllers: [Routes, Sub],
      providers: [Accounts],
      fastify: {
        routerOptions: { ignoreTrailingSlash: true },
        rewriteUrl: ({ url }) => rewritten(url),
      },
      shiro: {
        ...NEED_GRANT,
        defaultAccess: 'authenticated',
        records: [docRecords({ limits: {} })],
        filters: { own: { isAccessAllowed: () => true } },
        chains,
        ...shiro,
      },
      prepare(nest) {
        if (adapter === 'express')
          nest.use((request, _, next) => {
            request.method = request.headers['x-method'] ?? request.method;
            request.url = rewritten(request.url);
            next();
          });
        nest.use('/layer/events', (_, response) => {
          response.writeHead(200, { 'content-type': 'text/event-stream' });
          const subscription = feed.subscribe((data) => response.write(`data: ${data}\n\n`));
          response.on('close', () => subscription.unsubscribe());
        });
        for (const path of ['/layer', '/granted-layer'])
          nest.use(path, (_, response) => response.end());
      },
    });
  }
  async function refusedOf(headers): Promise<string[]> {
    const refused: string[] = [];
    for (const path of [...ASK_ONLY_FOR_LOGIN, ...OTHERS]) {
      const status = await app.status(`/${path}`, { method: 'DELETE', headers });
      if (status !== 200) refused.push(`${path} ${status}`);
    }
    return refused;
  }

  it('is refused where a rule asks only for a login, and nowhere else', async () => {
    await startWith();
    expect(await refusedOf(keyWith(LIMIT))).toEqual(
      ASK_ONLY_FOR_LOGIN.map((path) => `${path} 403`),
    );
    expect(await refusedOf(keyWith())).toEqual([]);
    expect(app.logs.join()).toContain('limitedLogins, since Routes.user asks for no permission');
  });

  it.each([undefined, 'pass'])('passes them all under limitedLogins: %s', async (limitedLogins) => {
    await startWith({ limitedLogins });
    expect(await refusedOf(keyWith(LIMIT))).toEqual([]);
  });

  it.each([
    ['a trailing slash', '/user/', 'DELETE', {}],
    // Fastify has no way to override a method.
    ...(adapter === 'express'
      ? [['a method override', '/user', 'POST', { 'x-method': 'DELETE' }] as const]
      : []),
    ['a rewrite', '/granted/user', 'DELETE', {}],
    ["a layer's trailing slash", '/layer/', 'DELETE', {}],
  ])('gains nothing from a chain that it adds by %s', async (_, path, method, headers) => {
    const granted = 'perms[doc:read]';
    const rules = {
      '/user/*': granted,
      'POST /user': granted,
      '/granted/**': granted,
      '/layer/*': granted,
    };
    await startWith({ chains: { ...rules, '/**': 'authc' } });
    const statusFor = (key) => app.status(path, { method, headers: { ...headers, ...key } });
    expect([await statusFor(keyWith(LIMIT)), await statusFor(keyWith())]).toEqual([403, 200]);
  });

  it('is refused at a URL that is rewritten to the login page, which needs a login', async () => {
    await startWith({ loginUrl: '/login', chains: { '/**': 'authc' } });
    const statusFor = (headers) => app.status('/granted/login', { method: 'POST', headers });
    expect([await statusFor(keyWith(LIMIT)), await statusFor(keyWith())]).toEqual([403, 201]);
  });

  it('reaches the login page if a rewrite changes only the query', async () => {
    await startWith({ loginUrl: '/login', chains: { '/**': 'authc' } });
    const headers = keyWith(LIMIT);
    const plain = await app.status('/login', { headers });
    expect([plain, await app.status('/login?tracked', { headers })]).toEqual([200, 200]);
  });

  if (adapter === 'express') {
    // A grant counts only in the rule of what is served, and here that is the public route.
    it.each(['authc', 'authc, perms[doc:read]'])(
      'is refused by %s between two rewrites',
      async (rule) => {
        const rewriteTo = (url: string) => (request, _, next) => ((request.url = url), next());
        app = await start({
          adapter,
          controllers: [Routes],
          providers: [Accounts],
          shiro: { ...NEED_GRANT, records: [docRecords()], chains: { '/members': rule } },
          prepare(nest) {
            const express = nest.getHttpAdapter().getInstance();
            express.delete('/old', rewriteTo('/members'));
            express.delete('/members', rewriteTo('/public'));
          },
        });
        const statusFor = (headers) => app.status('/old', { method: 'DELETE', headers });
        expect(await statusFor({})).toBe(401);
        expect([await statusFor(keyWith(LIMIT)), await statusFor(keyWith())]).toEqual([403, 200]);
      },
    );
  }

  it('is refused by a service method in a unit test that says so', async () => {
    const close = (more) =>
      runWith(createSubject({ limitTo: LIMIT, ...more }), () => new Accounts().close());
    await close({});
    await expect(close({ limitedLogins: 'need-grant' })).rejects.toMatchObject({ status: 403 });
  });

  it('follows rules that replace the first', async () => {
    await startWith();
    await app.security.replaceChains({ '/chain/**': 'authc', '/user': 'perms[doc:read]' });
    const sent = { method: 'DELETE', headers: keyWith(LIMIT) };
    expect([await app.status('/chain/anon', sent), await app.status('/user', sent)]).toEqual([
      403, 200,
    ]);
  });

  it('@AllowsLimitedLogins() lifts nothing else, and shows in the access map', async () => {
    await startWith({ defaultAccess: 'deny' });
    expect([
      await app.status('/allowed', { method: 'DELETE' }),
      await app.status('/allowed-unmarked', { method: 'DELETE', headers: keyWith() }),
    ]).toEqual([401, 403]);
    const { entries } = await app.app.get(AccessMap).read();
    expect(entries.find(({ target }) => target === '/allowed')!.decorators).toContain(
      '@AllowsLimitedLogins()',
    );
  });

  it('is a JWT with no scopes, too', async () => {
    const jwt = new JwtRealm({ ...expected, secret, limitClaim: 'scope' });
    await startWith({ realms: [grants, jwt], authSchemes: ['bearer'] });
    const sent = { method: 'DELETE', headers: { authorization: `Bearer ${await sign()}` } };
    expect([await app.status('/authenticated', sent), await app.status('/unmarked', sent)]).toEqual(
      [403, 403],
    );
  });

  it.each(['/events', '/layer/events'])(
    'loses the stream %s once its key has a limit',
    async (path) => {
      await startWith();
      const row: any = { principal: 'ann' };
      const stream = await open(path, { 'x-api-key': keys.issue(row).key });
      expect(await delivers(stream)).toBe(true);
      row.limitTo = LIMIT;
      expect(await delivers(stream)).toBe(false);
    },
  );

  it("is refused by a gateway's handler that asks only for a login", async () => {
    const answer = { event: 'answer', data: 'passed' };
    @WebSocketGateway()
    class Gateway {
      @SubscribeMessage('user') @RequiresUser() user() {
        return answer;
      }
      @SubscribeMessage('unmarked') unmarked() {
        return answer;
      }
      @SubscribeMessage('allowed') @AllowsLimitedLogins() allowed() {
        return answer;
      }
      @SubscribeMessage('read') @RequiresPermissions('doc:read') read() {
        return answer;
      }
    }
    app = await start({
      adapter,
      providers: [Gateway],
      shiro: { ...NEED_GRANT, defaultAccess: 'authenticated' },
      prepare: (nest) => nest.useWebSocketAdapter(new WsAdapter(nest)),
    });
    const ask = (event: string) => askOnce('ws', app.port, { headers: keyWith(LIMIT) }, event);
    expect(await Promise.all(['user', 'unmarked', 'allowed', 'read'].map(ask))).toEqual([
      'FORBIDDEN',
      'FORBIDDEN',
      'passed',
      'passed',
    ]);
  });
});

describe.each(SERVERS)('a limited login, on %s', (server) => {
  const startServer = closingAfterEach(startGraphql);
  const typeDefs = `
    type Doc { title: String, notes: String }
    type Query { open: String, doc: Doc }
    type Mutation { close: String }`;

  @Resolver('Doc')
  class Fields {
    @Query('open') @Public() open() {
      return 'passed';
    }
    @Query('doc') @RequiresPermissions('doc:read') doc() {
      return {};
    }
    @ResolveField('title') title() {
      return 'passed';
    }
    @ResolveField('notes') @RequiresUser() notes() {
      return 'passed';
    }
    @Mutation('close') @RequiresUser() close() {
      return 'passed';
    }
  }
  const startWith = (shiro) =>
    startServer(server, {
      style: 'schema first',
      graphql: { typeDefs },
      providers: [Fields],
      shiro,
    });

  it.each([
    ['anon', ['passed', 'passed', 'FORBIDDEN', 'FORBIDDEN']],
    ['authc', ['FORBIDDEN', 'passed', 'FORBIDDEN', 'FORBIDDEN']],
    ['perms[doc:read]', ['passed', 'passed', 'passed', 'passed']],
  ])('is decided for each field, behind the chain %s', async (chain, outcomes) => {
    const { post, overSocket } = await startWith({ ...NEED_GRANT, chains: { '/graphql': chain } });
    const headers = keyWith(LIMIT);
    const queries = ['{ open }', '{ doc { title } }', '{ doc { notes } }', 'mutation { close }'];
    for (const send of [(query) => post(query, headers), (query) => overSocket(query, { headers })])
      expect((await Promise.all(queries.map(send))).map(outcomeOf)).toEqual(outcomes);
  });

  it('is refused at the endpoint if a field has no resolver of Nest', async () => {
    const graphql = {
      typeDefs: typeDefs.replace('close: String', 'close: String, wipe: String'),
      resolvers: { Mutation: { wipe: () => 'wiped' } },
    };
    const shiro = { ...NEED_GRANT, chains: { '/graphql': 'authc' } };
    const { send, logs } = await startServer(server, {
      style: 'schema first',
      graphql,
      providers: [Fields],
      shiro,
    });
    const statusFor = async (headers) =>
      (await send('/graphql', { json: { query: 'mutation { wipe }' }, headers })).status;
    expect([await statusFor(keyWith(LIMIT)), await statusFor(keyWith())]).toEqual([403, 200]);
    expect(logs.join()).toContain("Mutation.wipe has no resolver of Nest's");
  });

  if (server === 'Apollo on Express') {
    it('is decided for each field on a socket that has a path of its own', async () => {
      const graphql = {
        typeDefs,
        path: '/api',
        subscriptions: { 'graphql-ws': { path: '/graphql' } },
      };
      const shiro = { ...NEED_GRANT, chains: { '/**': 'authc' } };
      const { overSocket } = await startServer(server, {
        style: 'schema first',
        graphql,
        providers: [Fields],
        shiro,
      });
      const ask = async (query) => outcomeOf(await overSocket(query, { headers: keyWith(LIMIT) }));
      expect([await ask('{ doc { title } }'), await ask('{ open }')]).toEqual([
        'passed',
        'FORBIDDEN',
      ]);
    });

    it.each(['/graphql/', '/docs/graphql'])('gains nothing from the chain of %s', async (path) => {
      const { send } = await startServer(server, {
        style: 'schema first',
        graphql: { typeDefs },
        providers: [Fields],
        shiro: { ...NEED_GRANT, chains: { '/*/*': 'perms[doc:read]' } },
        prepare: (nest) =>
          nest.use(
            (request, _, next) => ((request.url = request.url.replace('/docs', '')), next()),
          ),
      });
      const outcomeFor = async (headers) =>
        outcomeOf((await send(path, { json: { query: 'mutation { close }' }, headers })).body);
      expect([await outcomeFor(keyWith(LIMIT)), await outcomeFor(keyWith())]).toEqual([
        'FORBIDDEN',
        'passed',
      ]);
    });
  }

  if (server !== 'Mercurius') {
    it('gains nothing from the chain of an endpoint above its own', async () => {
      const endpointAt = (path: string) =>
        GraphQLModule.forRoot({
          driver: ApolloDriver,
          typeDefs,
          path,
          fieldResolverEnhancers: ['guards'],
        });
      app = await start({
        adapter: server === 'Apollo on Express' ? 'express' : 'fastify',
        imports: [endpointAt('/graphql'), endpointAt('/graphql/admin')],
        providers: [Fields],
        shiro: { ...NEED_GRANT, chains: { '/graphql': 'perms[doc:read]', '/**': 'authc' } },
      });
      const outcomeAt = async (path: string, headers) =>
        outcomeOf((await app.send(path, { json: { query: 'mutation { close }' }, headers })).body);
      expect(await outcomeAt('/graphql', keyWith(LIMIT))).toBe('passed');
      expect(await outcomeAt('/graphql/admin', keyWith())).toBe('passed');
      expect(await outcomeAt('/graphql/admin', keyWith(LIMIT))).toBe('FORBIDDEN');
    });
  }

  it('passes a field of a code-first schema that asks for a permission', async () => {
    const { post } = await startServer(server, {
      shiro: { ...NEED_GRANT, chains: { '/graphql': 'authc' } },
    });
    expect(outcomeOf(await post('{ q_read }', keyWith(LIMIT)))).toBe('read');
  });

  it('has a notice for a mutation that it could call', async () => {
    const { logs } = await startWith({ realms: NEED_GRANT.realms });
    expect(logs.join().match(/limited-login:[\w.]+/g)).toEqual(['limited-login:Fields.close']);
  });
});

describe('the notice of a route that a limited login can change things by', () => {
  @Controller()
  class Changes {
    @Post('write') @RequiresUser() write() {}
    @All('bearer') bearer() {}
    @Get('read') @RequiresUser() read() {}
    @Post('granted') @RequiresRoles('admin') granted() {}
    @Post('allowed') @RequiresUser() @AllowsLimitedLogins() allowed() {}
    @Post('open') @Public() open() {}
    @Post('logout') logout() {}
  }
  const jwt = (more = {}) => new JwtRealm({ ...expected, secret, ...more });
  const oidc = new OidcRealm({
    issuer: 'https://id.test',
    clientId: 'a',
    redirectUrl: 'https://app.test/cb',
    limitClaim: 'scope',
  });
  const base = { '/bearer': 'authcBearer', '/logout': 'user, logout' };

  it.each([
    ['keys in a header', { realms: [keys.realm] }, ['write', 'bearer']],
    ['keys as bearer tokens', { realms: [keyTable().realm] }, ['bearer']],
    ['limitClaim', { realms: [jwt({ limitClaim: 'scope' })] }, ['bearer']],
    [
      'limitClaim on every route',
      { realms: [jwt({ limitClaim: 'scope' })], authSchemes: ['bearer'] },
      ['write', 'bearer'],
    ],
    [
      'an OpenID limitClaim',
      { realms: [oidc], chains: { ...base, '/cb': 'authcOidc' } },
      ['write', 'bearer'],
    ],
    ['a JWT with no limit', { realms: [jwt()], authSchemes: ['bearer'] }, []],
    ['need-grant', NEED_GRANT, []],
  ])('with %s', async (_, shiro: any, names) => {
    const { logs } = await start({
      controllers: [Changes],
      shiro: { chains: base, strict: true, ...shiro },
    });
    expect(logs.join().match(/(?<=limited-login:Changes\.)\w+/g) ?? []).toEqual(names);
  });
});
