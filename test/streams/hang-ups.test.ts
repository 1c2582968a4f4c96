// A producer stops when its connection closes, so it must not start once that has happened.
import { once } from 'node:events';
import { request as httpRequest } from 'node:http';
import { connect } from 'node:http2';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, it } from '@jest/globals';
import { Controller, Get, Post, Res, Sse } from '@nestjs/common';
import { CurrentSubject, RequiresRoles, RequiresUser } from 'nestjs-shiro';
import { ADAPTERS } from '../support/app.js';
import { shortLivedApps } from '../support/short-lived.js';
import { until } from '../transports/until.js';
import { events } from './streams.js';

const start = shortLivedApps();
const EVENTS = { accept: 'text/event-stream' };

async function slowApp(adapter, fastify?) {
  const started: string[] = [];
  const waiting: (() => void)[] = [];
  @Controller()
  class Streams {
    @Sse('sse') @RequiresRoles('a') sse() {
      return (started.push('sse'), events());
    }
    @Sse('subject') @RequiresUser() subject(@CurrentSubject() _) {
      return (started.push('subject'), events());
    }
    @Get('by-hand') @RequiresRoles('a') byHand(@Res() _) {
      started.push('by-hand');
    }
    @Post('beacon') @RequiresRoles('a') beacon() {
      started.push('beacon');
    }
  }
  const getAuthorizationInfo = () =>
    new Promise<object>((resolve) => waiting.push(() => resolve({ roles: ['a'] })));
  const app = await start({
    adapter,
    fastify,
    controllers: [Streams],
    shiro: {
      realms: [{ getAuthorizationInfo }],
      identify: () => 'ann',
      chains: { '/middleware': 'roles[a]' },
    },
    prepare: (each) => each.use('/middleware', () => void started.push('middleware')),
  });
  /** Lets the realm answer, after the client has hung up if there is a way to. */
  async function finish(hangUp?: () => Promise<unknown>) {
    await until(() => waiting.length > 0);
    await hangUp?.();
    waiting.pop()!();
    await sleep(50);
    return started;
  }
  return { app, finish };
}

describe.each(ADAPTERS)('a client that hangs up while a realm is asked, on %s', (adapter) => {
  async function startedBy(method, path, headers, hangsUp) {
    const { app, finish } = await slowApp(adapter);
    const connected = once(app.app.getHttpServer(), 'connection');
    const request = httpRequest({
      host: '127.0.0.1',
      port: app.port,
      method,
      path,
      headers,
      agent: false,
    });
    request.on('error', () => undefined).end();
    const [socket] = await connected;
    const started = await finish(
      hangsUp ? () => (request.destroy(), once(socket, 'close')) : undefined,
    );
    request.destroy();
    expect(app.logs.filter((line) => line.startsWith('error'))).toEqual([]);
    return started;
  }

  it.each([
    ['sse', {}],
    ['subject', {}],
    ['by-hand', EVENTS],
    ['middleware', EVENTS],
  ])('starts no stream at /%s', async (name, headers) => {
    expect(await startedBy('GET', `/${name}`, headers, true)).toEqual([]);
    expect(await startedBy('GET', `/${name}`, headers, false)).toEqual([name]);
  });

  it('still has its POST handled', async () => {
    expect(await startedBy('POST', '/beacon', EVENTS, true)).toEqual(['beacon']);
  });
});

it('on HTTP/2, a client that cancels its one request starts no stream', async () => {
  const { app, finish } = await slowApp('fastify', { http2: true });
  const client = connect(`http://127.0.0.1:${app.port}`);
  const opened = once(app.app.getHttpServer(), 'stream');
  const stream = client.request({ ':path': '/sse' }).on('error', () => undefined);
  const [served] = await opened;
  try {
    expect(await finish(() => (stream.close(8), once(served, 'close')))).toEqual([]);
  } finally {
    client.destroy();
  }
});
