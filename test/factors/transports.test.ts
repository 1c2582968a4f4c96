import { EventEmitter, on } from 'node:events';
import { afterEach, describe, expect, it } from '@jest/globals';
import { Controller, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { Query, Resolver, Subscription } from '@nestjs/graphql';
import {
  ClientProxyFactory,
  GrpcMethod,
  GrpcStreamCall,
  MessagePattern,
  Transport,
} from '@nestjs/microservices';
import { WsAdapter } from '@nestjs/platform-ws';
import { SubscribeMessage, WebSocketGateway } from '@nestjs/websockets';
import { RequiresFactor, RequiresUser, ShiroModule } from 'nestjs-shiro';
import { firstValueFrom, map, Subject as Feed } from 'rxjs';
import { PASSWORD } from '../sessions/accounts.js';
import { closingAfterEach } from '../support/short-lived.js';
import { runs } from '../transports/directory.js';
import { SERVERS, startGraphql } from '../transports/graphql-app.js';
import * as grpc from '../transports/grpc-app.js';
import { connect, LIBRARIES } from '../transports/socket-clients.js';
import { until } from '../transports/until.js';
import { MINUTE, pass, startFactorSite } from './site.js';

const Fresh = () => RequiresFactor('totp', { within: MINUTE });
const provedAgo = (age: number) => ({ principal: 'ann', factors: { totp: Date.now() - age } });
const startSite = closingAfterEach(startFactorSite);
const startServer = closingAfterEach(startGraphql);
afterEach(grpc.stopAll);

it.each(SERVERS)(
  'a field needs the factor, and a subscription ends with it, on %s',
  async (server) => {
    const news = new EventEmitter();
    @Resolver()
    class Secrets {
      @Query(() => String) @Fresh() secret() {
        return 'shown';
      }
      @Subscription(() => String, { resolve: ([text]) => text }) @Fresh() secrets() {
        return on(news, 'news');
      }
    }
    const user = provedAgo(0);
    const app = await startServer(server, {
      providers: [Secrets],
      shiro: { identify: () => user },
    });
    expect((await app.post('{ secret }')).data).toEqual({ secret: 'shown' });
    const stream = app.subscribe('subscription { secrets }');
    await until(() => news.listenerCount('news') > 0);
    news.emit('news', 'first');
    expect((await stream.next())!.data).toEqual({ secrets: 'first' });
    pass(MINUTE + 1);
    news.emit('news', 'second');
    expect(await stream.next()).toBeUndefined();
    await stream.close();
    const { errors } = await app.post('{ secret }');
    expect(errors![0].extensions).toMatchObject({ code: 'UNAUTHENTICATED', factors: ['totp'] });
  },
);

it.each(LIBRARIES)(
  'a message needs the factor, and an Observable ends with it, on %s',
  async (library) => {
    const feed = new Feed<string>();
    const answer = (data: string) => ({ event: 'answer', data });
    @WebSocketGateway()
    class Gateway {
      @SubscribeMessage('known') @RequiresUser() known() {
        return answer('known');
      }
      @SubscribeMessage('password') @RequiresFactor('password') password() {
        return answer('password');
      }
      @SubscribeMessage('feed') @Fresh() feed() {
        return feed.pipe(map(answer));
      }
    }
    const site = await startSite(
      'express',
      { authSchemes: ['basic'] },
      {
        providers: [Gateway],
        prepare: (app) => library === 'ws' && app.useWebSocketAdapter(new WsAdapter(app)),
      },
    );
    const { name } = site.enrolled();
    const basic = Buffer.from(`${site.accounts.add()}:${PASSWORD}`).toString('base64');
    pass(0);
    const jars = [await site.afterPassword(name), await site.afterCode(name)];
    // socket.io takes a longer leap of the clock for a lost connection.
    pass(MINUTE);
    const [pending, whole, byBasic] = await Promise.all(
      [...jars.map(({ header }) => ({ cookie: header })), { authorization: `Basic ${basic}` }].map(
        (headers) => connect(library, site.port, { headers }),
      ),
    );
    try {
      expect(await pending.ask('known')).toBe('UNAUTHENTICATED');
      expect([await byBasic.ask('known'), await byBasic.ask('password')]).toEqual([
        'known',
        'UNAUTHENTICATED',
      ]);
      const first = whole.ask('feed');
      await until(() => feed.observed);
      feed.next('first');
      expect(await first).toBe('first');
      pass(1);
      feed.next('second');
      await until(() => !feed.observed);
      expect(await whole.send('feed')).toMatchObject({ statusCode: 401, factors: ['totp'] });
    } finally {
      for (const client of [pending, whole, byBasic]) client.close();
    }
  },
);

it("a microservice's message needs the factor, and its Observable ends with the error", async () => {
  const feed = new Feed<string>();
  @Controller()
  class Messages {
    @MessagePattern('feed') @Fresh() feed() {
      return feed;
    }
    @MessagePattern('slow') @Fresh() async slow() {
      pass(2 * MINUTE);
      return 'done';
    }
  }
  const identifyMessage = (context) => context.switchToRpc().getData();
  @Module({ imports: [ShiroModule.forRoot({ identifyMessage })], controllers: [Messages] })
  class AppModule {}
  const tcp = { transport: Transport.TCP, options: { host: '127.0.0.1', port: 0 } } as const;
  const service = await NestFactory.createMicroservice(AppModule, { ...tcp, logger: false });
  await service.listen();
  const { port } = service.unwrap<any>().address();
  const client = ClientProxyFactory.create({ ...tcp, options: { ...tcp.options, port } });
  try {
    const denial = { statusCode: 401, factors: ['totp'] };
    await expect(firstValueFrom(client.send('feed', provedAgo(2 * MINUTE)))).rejects.toMatchObject(
      denial,
    );
    // An answer to a message that has passed is no stream.
    expect(await firstValueFrom(client.send('slow', provedAgo(0)))).toBe('done');
    const seen: unknown[] = [];
    const note = (each: unknown) => seen.push(each);
    client
      .send('feed', provedAgo(0))
      .subscribe({ next: note, error: note, complete: () => note('complete') });
    await until(() => feed.observed);
    feed.next('first');
    await until(() => seen.length === 1);
    pass(MINUTE + 1);
    feed.next('second');
    await until(() => seen.length === 2);
    expect([seen, feed.observed]).toMatchObject([['first', denial], false]);
  } finally {
    client.close();
    await service.close();
  }
});

describe('on gRPC', () => {
  const identifyMessage = (context) => {
    const [first, , third] = context.getArgs();
    return JSON.parse((third ?? first).metadata.get('authorization')[0]);
  };
  const start = (above: MethodDecorator, controller = grpc.docsWith({ above })) =>
    grpc.start(controller, { shiro: { identifyMessage } });

  it.each(grpc.METHODS)('%s needs the factor', async (method) => {
    const { ask } = await start(Fresh());
    expect(await ask(method, JSON.stringify(provedAgo(0)))).toMatchObject({
      code: grpc.OK,
      ids: ['7'],
    });
    expect(await ask(method, JSON.stringify(provedAgo(2 * MINUTE)))).toEqual({
      code: grpc.UNAUTHENTICATED,
      details: 'Unauthorized. Factors: totp',
      ids: [],
    });
  });

  describe.each([
    ['its proof is too old', Fresh, () => provedAgo(MINUTE - 2000)],
    [
      'its login has expired',
      RequiresUser,
      () => ({ principal: 'ann', expiresAt: Date.now() + 2000 }),
    ],
  ])('once %s', (_, decorator, user) => {
    it.each(grpc.STREAMED)('%s takes no more messages, and is not complete', async (method) => {
      const { open } = await start(decorator());
      pass(0);
      const { call, ids, outcome } = open(method, JSON.stringify(user()));
      call.write({ id: 'early' });
      await until(() => (method.endsWith('Chat') ? ids : runs).length > 0);
      pass(2001);
      call.write({ id: 'late' });
      call.end();
      expect(await outcome).toMatchObject({
        code: grpc.UNAUTHENTICATED,
        ids: method.endsWith('Chat') ? ['early'] : [],
      });
    });

    it('the handler of an upload hears an error, and not its end', async () => {
      const heard: string[] = [];
      @Controller()
      class Uploads {
        @GrpcStreamCall('Docs') @decorator() rawUpload(call) {
          for (const event of ['data', 'error', 'end', 'close'])
            call.on(event, () => heard.push(event));
          // The last message and the end then wait together.
          call.once('data', () => call.pause());
          resume = () => call._readableState.ended && call.resume();
        }
      }
      let resume = (): unknown => false;
      const { open } = await start(decorator(), Uploads as any);
      pass(0);
      const { call } = open('RawUpload', JSON.stringify(user()));
      for (const id of ['early', 'late']) call.write({ id });
      call.end();
      await until(() => heard.length > 0);
      pass(2001);
      await until(() => resume());
      await until(() => heard.includes('close'));
      expect(heard).toEqual(['data', 'error', 'close']);
    });

    it('a download gets no more', async () => {
      const feed = new Feed<object>();
      @Controller()
      class Downloads {
        @GrpcMethod('Docs') @decorator() download() {
          return feed;
        }
      }
      const { open } = await start(decorator(), Downloads as any);
      pass(0);
      const { ids, outcome } = open('Download', JSON.stringify(user()));
      await until(() => feed.observed);
      feed.next({ id: 'early' });
      await until(() => ids.length > 0);
      pass(2001);
      feed.next({ id: 'late' });
      expect(await outcome).toMatchObject({ code: grpc.UNAUTHENTICATED, ids: ['early'] });
      await until(() => !feed.observed);
    });
  });
});
