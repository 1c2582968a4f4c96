import { once } from 'node:events';
import { Agent, request } from 'node:http';
import { connect, type Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { REGISTER, spawnFixture, type Fixture } from '../test/support/spawn-fixture.js';
import { ask, load } from './load.js';
import { interleave, mb, median, range, type Result } from './measure.js';

const NAMES = { express: 'Express', fastify: 'Fastify' };
const [FLOODER, USER] = ['203.0.113.1', '198.51.100.1'];
const HEAP_CAP = '--max-old-space-size=160';
const ROUNDS = 5;
const ROUND = 3000;
const LOGINS_A_SECOND = 400;

const ms = (time: number): string => `${time.toFixed(time < 100 ? 1 : 0)} ms`;

async function withServer<T>(adapter: string, use: (server: Fixture) => Promise<T>): Promise<T> {
  const server = await spawnFixture(new URL('./flood-app.ts', import.meta.url), {
    args: [adapter],
    execArgv: [HEAP_CAP, '--no-memory-reducer', '--import', REGISTER],
  });
  try {
    return await use(server);
  } finally {
    await server.stop();
  }
}

let made = 0;

/** A login for a name that has not been used before, as the bytes of its request. */
function newLogin({ address = FLOODER, name = 'made-up', password = 'guess' } = {}): string {
  const body = JSON.stringify({ username: `${name}${made++}`, password });
  return `POST /login HTTP/1.1\r\nHost: localhost\r\nAccept: application/json\r\nX-Forwarded-For: ${address}\r\nContent-Type: application/json\r\nContent-Length: ${body.length}\r\n\r\n${body}`;
}

function open(port: number): Socket {
  return connect({ host: '127.0.0.1', port, noDelay: true })
    .on('error', () => undefined)
    .resume();
}

/** Each goes on until the signal, and then hangs up. */
const FLOODS = {
  async 'pipelined logins'(port: number, signal: AbortSignal): Promise<void> {
    while (!signal.aborted) {
      const socket = open(port);
      socket.write(
        range(LOGINS_A_SECOND)
          .map(() => newLogin())
          .join(''),
      );
      await sleep(1000);
      socket.destroy();
    }
  },
  async 'waiting logins'(port: number, signal: AbortSignal): Promise<void> {
    const [all, idle]: Socket[][] = [[], []];
    const send = (): void => {
      const socket = idle.pop() ?? all[all.push(open(port)) - 1];
      socket.once('data', () => idle.push(socket)).write(newLogin());
    };
    for (let sent = 0, start = performance.now(); !signal.aborted; await sleep(5)) {
      for (; sent < ((performance.now() - start) / 1000) * LOGINS_A_SECOND; sent++) send();
    }
    for (const socket of all) socket.destroy();
  },
};

/** A real user at another address. Each call checks its answer, and gives the time that it took. */
function userOf({ port }: Fixture) {
  const agent = new Agent({ keepAlive: true });
  let cookie = '';
  async function time(path: string, status: number, body?: string): Promise<number> {
    const start = performance.now();
    const headers = {
      accept: 'application/json',
      'x-forwarded-for': USER,
      ...(body ? { 'content-type': 'application/json' } : { cookie }),
    };
    const method = body ? 'POST' : 'GET';
    const sent = request({ host: '127.0.0.1', port, path, method, headers, agent }).end(body);
    const [response] = await once(sent, 'response');
    await once(response.resume(), 'end');
    if (response.statusCode !== status) throw new Error(`${path} gave ${response.statusCode}.`);
    cookie ||= response.headers['set-cookie'][0].split(';')[0];
    return performance.now() - start;
  }
  return {
    login: () => time('/login', 204, '{"username":"alice","password":"secret"}'),
    file: () => time('/images/performance.svg', 200),
    route: () => time('/docs/7', 200),
  };
}

export function floodLatency(adapter: keyof typeof NAMES): Promise<Result[]> {
  return withServer(adapter, async (server) => {
    const user = userOf(server);
    await user.login();
    for (const _ of range(2000)) await Promise.all([user.file(), user.route()]);

    const round = (flood?: (typeof FLOODS)['waiting logins']) => async () => {
      const end = new AbortController();
      const flooding = flood?.(server.port, end.signal);
      // Until the queue is full.
      await sleep(1000);
      const times = { file: [] as number[], route: [] as number[], login: [] as number[] };
      const probes: Promise<unknown>[] = [];
      // By the clock, and not after each answer, or a stall would count only once.
      for (const tick of range(ROUND / 20)) {
        const what = tick % 50 === 25 ? 'login' : tick % 2 ? 'file' : 'route';
        probes.push(user[what]().then((time) => times[what].push(time)));
        await sleep(20);
      }
      await Promise.all(probes);
      end.abort();
      await flooding;
      await sleep(500);
      return times;
    };
    const floods = Object.entries(FLOODS).map(([name, flood]) => [name, round(flood)]);
    const samples = await interleave<string, Record<string, number[]>>(ROUNDS, {
      quiet: round(),
      ...Object.fromEntries(floods),
    });

    const of = (side: string, what: string) => samples[side].flatMap((times) => times[what]);
    const describe = (times: number[]): string =>
      `${ms(median(times))}, worst ${ms(Math.max(...times))}`;
    return Object.keys(FLOODS).flatMap((flood) => [
      ...Object.entries({ file: 'a static file', route: 'a guarded route' }).map(
        ([what, label]) => ({
          work: `${NAMES[adapter]}, ${flood}: ${label}`,
          ours: describe(of(flood, what)),
          beside: `quiet: ${describe(of('quiet', what))}`,
          value: median(of(flood, what)) / median(of('quiet', what)),
          target: { atMost: 3 },
        }),
      ),
      {
        work: `${NAMES[adapter]}, ${flood}: a real user's slowest login (ms)`,
        ours: ms(Math.max(...of(flood, 'login'))),
        value: Math.max(...of(flood, 'login')),
        target: { atMost: 2000 },
      },
    ]);
  });
}

/** Sends the requests on one connection, as fast as the server reads them, and reads the answers. */
async function pipeline(port: number, count: number, next: () => string): Promise<void> {
  const socket = open(port).setEncoding('latin1');
  let [answers, tail] = [0, ''];
  const answered = new Promise<void>((resolve, reject) => {
    socket.on('close', () => reject(new Error(`The server hung up after ${answers} answers.`)));
    socket.on('data', (text: string) => {
      answers += (tail + text).split('HTTP/1.1 ').length - 1;
      tail = text.slice(-8);
      if (answers === count) resolve();
    });
  });
  const write = async (): Promise<void> => {
    for (const _ of range(count)) if (!socket.write(next())) await once(socket, 'drain');
  };
  await Promise.all([answered, write()]).finally(() => socket.destroy());
}

const AT_SIZE: Record<string, (port: number, times: number) => Promise<unknown>> = {
  '400 pipelined logins': (port, times) => pipeline(port, 400 * times, newLogin),
  '400 logins while the realm hangs': (port, times) =>
    pipeline(port, 400 * times, () => newLogin({ name: 'hanging' })),
  '4 000 hanging logins from as many addresses': (port, times) =>
    Promise.all(
      range(10).map(() =>
        pipeline(port, 400 * times, () =>
          newLogin({
            name: 'hanging',
            address: `10.${made >> 16}.${(made >> 8) & 255}.${made & 255}`,
          }),
        ),
      ),
    ),
  '500 waiting logins and 4 000 invalidations': (port, times) =>
    Promise.all([
      pipeline(port, 500 * times, newLogin),
      load(port, 4000 * times, (id) => ({ path: `/invalidate/${id}`, headers: '', status: 200 })),
    ]),
  '52 000 over-long passwords': (port, times) =>
    pipeline(port, 52_000 * times, () => newLogin({ password: 'x'.repeat(1025) })),
};

/** The most memory that was in use after a collection, on a new server, while the flood went on. */
function peakDuring(flood: (port: number) => Promise<unknown>): Promise<number> {
  return withServer('fastify', async (server) => {
    let isOver = false;
    const flooding = flood(server.port).finally(() => (isOver = true));
    const watch = async (): Promise<number> => {
      let peak = 0;
      while (!isOver) peak = Math.max(peak, await sleep(500).then(() => ask(server, 'heap')));
      return peak;
    };
    const [peak] = await Promise.all([watch(), flooding]);
    await userOf(server).login();
    return peak;
  });
}

export async function floodMemory(): Promise<Result[]> {
  const results: Result[] = [];
  for (const [name, flood] of Object.entries(AT_SIZE)) {
    const once = await peakDuring((port) => flood(port, 1));
    const tenTimes = await peakDuring((port) => flood(port, 10));
    results.push({
      work: `Peak heap under ten times ${name}`,
      ours: mb(tenTimes),
      beside: `once: ${mb(once)}`,
      value: tenTimes / once,
      target: { atMost: 1.25 },
    });
  }
  return results;
}
