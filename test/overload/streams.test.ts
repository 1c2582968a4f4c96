import { afterEach, describe, expect, it, jest } from '@jest/globals';
import { Controller, Get, Res } from '@nestjs/common';
import { SubscribeMessage, WebSocketGateway } from '@nestjs/websockets';
import { RequiresUser } from 'nestjs-shiro';
import { map } from 'rxjs';
import { checkStream } from '../../lib/overload/stream-check.js';
import { deferred } from '../authorization/support.js';
import { JsonStore } from '../sessions/json-store.js';
import { startSite } from '../sessions/site.js';
import { feed } from '../streams/streams.js';
import { ADAPTERS } from '../support/app.js';
import { listOf } from '../support/heap.js';
import { closingAfterEach } from '../support/short-lived.js';
import { Directory, logIn } from '../transports/directory.js';
import { answer, startSockets } from '../transports/socket-app.js';
import { connect } from '../transports/socket-clients.js';
import { until } from '../transports/until.js';
import { News, openStreams } from './broadcast.js';

const never = () => new Promise<never>(() => undefined);

/** Holds up the store's reads, and counts those that have begun. */
function holdReads(store: JsonStore) {
  const { promise, resolve } = deferred<void>();
  const reads = { count: 0, release: resolve };
  store.before = (method) => method === 'get' && (reads.count++, promise);
  return reads;
}

@Controller('unpaused')
class Unpaused {
  @Get() @RequiresUser() write(@Res() reply) {
    const response = reply.raw ?? reply;
    response.writeHead(200, { 'Content-Type': 'text/event-stream' });
    const writing = feed.subscribe((data) => response.write(`data: ${data}\n\n`));
    response.on('close', () => writing.unsubscribe());
  }
}

describe.each(ADAPTERS)('a broadcast, on %s', (adapter) => {
  const start = closingAfterEach(async () => {
    const store = new JsonStore();
    const options = { session: { store }, realmTimeout: 100_000 };
    const site = await startSite(adapter, options, { controllers: [News, Unpaused] });
    const close = () => site.close().then(() => until(() => !feed.observed));
    return { ...site, store, close, browser: await site.loggedIn() };
  });

  it('reads 256 sessions at once, and a request does not wait behind the others', async () => {
    const { port, store, browser, loggedIn } = await start();
    const groups = [];
    for (let n = 0; n < 5; n++)
      groups.push(await openStreams(port, 60, { cookie: (await loggedIn()).header }));
    const reads = holdReads(store);
    feed.next('news');
    await until(() => reads.count >= 256);
    store.before = undefined;
    store.calls.length = 0;
    expect(await browser.status('/private')).toBe(200);
    expect([reads.count, store.calls.filter(([name]) => name === 'get').length]).toEqual([256, 1]);
    reads.release();
    for (const streams of groups) expect(await streams.receiving(1)).toBe(60);
  });

  it('ends a stream whose events pile up behind a check, and sends none of them', async () => {
    const { port, store, browser, logs } = await start();
    const streams = await openStreams(port, 1, { cookie: browser.header }, '/unpaused');
    const reads = holdReads(store);
    for (let n = 0; n < 18; n++) feed.next('x'.repeat(1024 * 1024));
    expect(await streams.receiving(1)).toBe(0);
    expect(logs.join()).toContain('too many of its events were waiting');
    reads.release();
  });
});

describe('a gateway', () => {
  const start = closingAfterEach(async () => {
    const arrived = { messages: 0 };
    @WebSocketGateway()
    class Follow {
      handleConnection(client) {
        client.on('message', () => arrived.messages++);
      }
      @SubscribeMessage('follow') @RequiresUser() follow() {
        return feed.pipe(map(answer));
      }
      @SubscribeMessage('ping') @RequiresUser() ping() {
        return answer('pong');
      }
    }
    const store = new JsonStore();
    const shiro = {
      realms: [new Directory()],
      session: { store, header: true },
      realmTimeout: 100_000,
    };
    const app = await startSockets('ws', { providers: [Follow], shiro });
    return { ...app, store, arrived, cookie: await logIn(app, 'alice') };
  });

  it('ends an Observable whose values pile up behind a check', async () => {
    const { port, store, cookie, logs } = await start();
    const client = await connect('ws', port, { headers: { cookie } });
    void client.ask('follow');
    await until(() => feed.observed);
    const reads = holdReads(store);
    feed.next('first');
    await until(() => reads.count > 0);
    for (let n = 0; n < 10_005; n++) feed.next('news');
    await until(() => !feed.observed);
    expect(logs.join()).toContain('too many of its events were waiting');
    reads.release();
    client.close();
  });

  it("lets a user's message and event pass the 1 000 messages of a guest", async () => {
    const { port, store, cookie, arrived } = await start();
    const open = (cookie: string) => connect('ws', port, { headers: { cookie } });
    const clients = await Promise.all([cookie, cookie, `shiro.sid=${'A'.repeat(43)}`].map(open));
    const [follower, user, guest] = clients;
    const news = follower.ask('follow');
    await until(() => feed.observed);
    const reads = holdReads(store);
    const flood = listOf(1000, () => guest.ask('ping'));
    await until(() => arrived.messages === 1001);
    const pong = user.ask('ping');
    await until(() => arrived.messages === 1002);
    feed.next('news');
    await until(() => reads.count === 64 + 2);
    reads.release();
    expect([await news, await pong]).toEqual(['news', 'pong']);
    await Promise.all(flood);
    for (const client of clients) client.close();
  });

  it('counts the sockets of one session together, whatever other cookies they have', async () => {
    const { port, store, cookie, arrived } = await start();
    const open = (n) => connect('ws', port, { headers: { cookie: `${cookie}; tab=${n}` } });
    const clients = await Promise.all(listOf(4, open));
    const reads = holdReads(store);
    const answers = clients.flatMap((client) => listOf(50, () => client.ask('ping')));
    await until(() => arrived.messages === 200 && reads.count >= 64);
    expect(reads.count).toBe(64);
    reads.release();
    await Promise.all(answers);
    for (const client of clients) client.close();
  });

  it("reads 256 sessions at once for its sockets' messages", async () => {
    const app = await start();
    const cookies = await Promise.all(listOf(5, () => logIn(app, 'alice')));
    const open = (n) => connect('ws', app.port, { headers: { cookie: cookies[n % 5] } });
    const clients = await Promise.all(listOf(300, open));
    const reads = holdReads(app.store);
    const answers = Promise.all(clients.map((client) => client.ask('ping')));
    await until(() => reads.count >= 256);
    await app.send('/me');
    expect(reads.count).toBe(256);
    reads.release();
    expect(new Set(await answers)).toEqual(new Set(['pong']));
    for (const client of clients) client.close();
  });
});

describe("a stream's check", () => {
  afterEach(() => void jest.useRealTimers());

  it('counts as no after a minute without an answer', async () => {
    jest.useFakeTimers();
    const warn = jest.fn();
    const outcomes = [];
    void Promise.resolve(checkStream(never, { warn } as any)).then((passes) =>
      outcomes.push(passes),
    );
    await jest.advanceTimersByTimeAsync(59_000);
    expect(outcomes).toEqual([]);
    await jest.advanceTimersByTimeAsync(2000);
    expect(outcomes).toEqual([false]);
    expect(warn).toHaveBeenCalledWith(expect.stringContaining('no answer in 60000 ms'));
  });
});
