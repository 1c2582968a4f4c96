import 'reflect-metadata';
import { afterAll, afterEach, beforeAll, describe, expect, it } from '@jest/globals';
import { Controller, Module, type ExecutionContext } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ClientProxyFactory, EventPattern, MessagePattern, Transport } from '@nestjs/microservices';
import { RequiresPermissions, SecurityManager, ShiroModule, type ShiroOptions } from 'nestjs-shiro';
import { firstValueFrom } from 'rxjs';
import { itDecidesEveryCase } from './cases.js';
import { Archive, bearer, Directory, ran, runs } from './directory.js';
import { handlersOf } from './message-handlers.js';
import { until } from './until.js';

const Messages = handlersOf(Controller(), MessagePattern);
const Events = handlersOf(Controller(), (name) => EventPattern(`event.${name}`));

const MODES = [
  'standalone',
  'hybrid',
  'hybrid with inheritAppConfig',
  'hybrid before init',
] as const;
const TCP = { transport: Transport.TCP, options: { host: '127.0.0.1', port: 0 } } as const;

const identifyMessage = async (context: ExecutionContext) => {
  const token = context.switchToRpc().getData()?.token;
  return ['alice', 'bob', 'outage'].includes(token) && token;
};

async function start(
  mode: (typeof MODES)[number],
  shiro: ShiroOptions = { identifyMessage },
  controllers: any[] = [Messages, Events],
) {
  const directory = new Directory();
  @Module({
    imports: [ShiroModule.forRoot({ realms: [directory], ...shiro })],
    controllers,
    providers: [Archive],
  })
  class AppModule {}

  const options = { logger: false, abortOnError: false } as const;
  let app, service;
  if (mode === 'standalone') {
    app = service = await NestFactory.createMicroservice(AppModule, { ...TCP, ...options });
    await service.listen();
  } else {
    app = await NestFactory.create(AppModule, options);
    service = app.connectMicroservice(TCP, { inheritAppConfig: mode.includes('inherit') });
    await app.startAllMicroservices();
    if (mode !== 'hybrid before init') await app.init();
  }
  const { port } = service.unwrap().address();
  const client = ClientProxyFactory.create({ ...TCP, options: { ...TCP.options, port } });
  const send = (pattern: string, data: unknown) => firstValueFrom(client.send(pattern, data));
  return {
    app,
    directory,
    security: app.get(SecurityManager) as SecurityManager,
    send,
    emit: (pattern: string, data: unknown) =>
      firstValueFrom(client.emit(pattern, data), { defaultValue: undefined }),
    ask: (pattern: string, data: unknown) =>
      send(pattern, data).catch((error) => error.code ?? error.message),
    async close() {
      await client.close();
      await app.close();
    },
  };
}

type Service = Awaited<ReturnType<typeof start>>;

it('takes a message whose login has expired for a guest, and refuses a limited one', async () => {
  const identifyMessage = (context) => ({ principal: 'alice', ...context.switchToRpc().getData() });
  const service = await start('standalone', {
    identifyMessage,
    defaultAccess: 'authenticated',
    limitedLogins: 'need-grant',
  });
  const asked = [{}, { expiresAt: 1 }, { limitTo: {} }].map((login) =>
    service.ask('unmarked', login),
  );
  expect(await Promise.all(asked).finally(() => service.close())).toEqual([
    'unmarked',
    'UNAUTHENTICATED',
    'FORBIDDEN',
  ]);
});

describe.each(MODES)('a TCP microservice, %s', (mode) => {
  let service: Service;
  beforeAll(async () => void (service = await start(mode)));
  afterAll(() => service.close());

  itDecidesEveryCase((handler, token, id) => service.ask(handler, { token, id }));

  it('sends a denial as the error of an RpcException', async () => {
    await expect(service.send('read', {})).rejects.toEqual({
      status: 'error',
      statusCode: 401,
      code: 'UNAUTHENTICATED',
      message: 'Unauthorized',
    });
  });

  it('drops a denied event, and reports the denial', async () => {
    const denials: string[] = [];
    const watch = service.security.events.subscribe((event) => {
      if (event.type === 'denial') denials.push(`${event.target} ${event.principal}`);
    });
    runs.length = 0;
    await service.emit('event.read', {});
    await service.emit('event.read', { token: 'bob' });
    await service.emit('event.unmarked', { token: 'alice' });
    await service.emit('event.edit', { token: 'alice', id: 8 });
    await service.emit('event.viaService', { token: 'bob' });
    await until(() => denials.length + runs.length === 5);
    watch.unsubscribe();
    expect(runs).toEqual([]);
    expect(denials.sort()).toEqual([
      'Handlers.edit alice',
      'Handlers.read bob',
      'Handlers.read undefined',
      'Handlers.unmarked alice',
      'Handlers.viaService bob',
    ]);
  });

  it('handles a permitted event', async () => {
    runs.length = 0;
    await service.emit('event.edit', { token: 'alice', id: 7 });
    await until(() => runs.length > 0);
    expect(runs).toEqual(['edit']);
  });

  it('keeps apart the senders who share a connection', async () => {
    const tokens = Array.from({ length: 90 }, (_, index) => ['alice', 'bob', undefined][index % 3]);
    const ask = (pattern: string) =>
      Promise.all(tokens.map((token) => service.ask(pattern, { token })));
    const [names, outcomes] = await Promise.all([ask('whoami'), ask('viaService')]);
    expect(names).toEqual(tokens.map((token) => token ?? 'guest'));
    expect(outcomes).toEqual(
      tokens.map((_, index) => ['viaService', 'FORBIDDEN', 'UNAUTHENTICATED'][index % 3]),
    );
  });
});

describe.each(MODES.slice(0, 3))('a TCP microservice, %s, with options of its own', (mode) => {
  const services: Service[] = [];
  const startOwn = async (...args: [ShiroOptions?, any[]?]) => {
    services.push(await start(mode, ...args));
    return services.at(-1)!;
  };
  afterEach(() => Promise.all(services.splice(0).map((each) => each.close())));

  it('takes no identity from a payload that looks like a request', async () => {
    const service = await startOwn({
      authSchemes: ['bearer'],
      identify: ({ user }) => user as string,
      identityGuards: [{ canActivate: () => true }],
    });
    const request = { user: 'alice', principal: 'alice', token: 'alice', headers: bearer('alice') };
    expect(await service.ask('whoami', { ...request, raw: request })).toBe('guest');
    expect(await service.ask('read', request)).toBe('UNAUTHENTICATED');
  });

  it('fails, and does not grant, when identifyMessage throws or gives a user record', async () => {
    const service = await startOwn({
      identifyMessage: (context) => context.switchToRpc().getData().user.record,
    });
    expect(await service.ask('read', {})).toBe('Internal server error');
    expect(await service.ask('read', { user: { record: { id: 'alice' } } })).toBe(
      'Internal server error',
    );
  });

  it('follows the rules of each app that shares its controller', async () => {
    const [first, second] = [
      await startOwn(),
      await startOwn({ identifyMessage, defaultAccess: 'allow' }),
    ];
    second.directory.grants.set('bob', ['doc:read']);
    for (const pattern of ['read', 'unmarked', 'viaService']) {
      const bob = { token: 'bob' };
      expect([await first.ask(pattern, bob), await second.ask(pattern, bob)]).toEqual([
        'FORBIDDEN',
        pattern,
      ]);
    }
  });

  it('decides each of two handlers of one event by its own requirement', async () => {
    @Controller()
    class Listeners {
      @EventPattern('saved') @RequiresPermissions('doc:delete') purge() {
        ran('purge');
      }

      @EventPattern('saved') @RequiresPermissions('doc:read') index() {
        ran('index');
      }
    }
    const service = await startOwn({ identifyMessage }, [Listeners]);
    let denials = 0;
    service.security.events.subscribe(({ type }) => void (type === 'denial' && denials++));
    runs.length = 0;
    await service.emit('saved', { token: 'alice' });
    await until(() => denials + runs.length === 2);
    expect(runs).toEqual(['index']);
  });
});
