import { once } from 'node:events';
import { connect } from 'node:net';
import { REGISTER, spawnFixture, type Fixture } from '../test/support/spawn-fixture.js';
import { range } from './measure.js';

export interface Call {
  path: string;
  /** Whole header lines. */
  headers: string;
  status: number;
  /** What the body must be. Unset: any. */
  body?: string;
}

const CONNECTIONS = 32;

export function startServer(
  adapter: string,
  variant: string,
  flags: string[] = [],
): Promise<Fixture> {
  // V8 shrinks a process that has been idle, which slows it for good. That would hit the servers that start first.
  const execArgv = ['--no-memory-reducer', '--import', REGISTER, ...flags];
  return spawnFixture(new URL('./http-app.ts', import.meta.url), {
    args: [adapter, variant],
    execArgv,
  });
}

/** The server's heap in bytes, its processor time in microseconds, or the functions that have run. */
export async function ask(
  { process: child }: Fixture,
  what: 'heap' | 'cpu' | 'functions',
): Promise<number> {
  child.send(what);
  const [{ answer }] = await once(child, 'message');
  return answer;
}

/**
 * Sends `count` requests over keep-alive connections to loopback, one at a time on each, and checks
 * every response. It is bare sockets, since a full client would be slower than the server.
 */
export async function load(
  port: number,
  count: number,
  callFor: (index: number) => Call,
): Promise<void> {
  let sent = 0;
  const drive = (): Promise<void> =>
    new Promise((resolve, reject) => {
      const socket = connect({ host: '127.0.0.1', port, noDelay: true }).setEncoding('latin1');
      let call: Call;
      let received = '';
      const next = (): void => {
        if (sent === count) return void socket.end(resolve);
        call = callFor(sent++);
        socket.write(`GET ${call.path} HTTP/1.1\r\nHost: localhost\r\n${call.headers}\r\n`);
      };
      socket.setTimeout(30_000, () => socket.destroy(new Error('The server stopped answering.')));
      socket.on('connect', next).on('error', reject);
      socket.on('data', (chunk) => {
        received += chunk;
        const bodyAt = received.indexOf('\r\n\r\n') + 4;
        const length = Number(/content-length: (\d+)/i.exec(received)?.[1]);
        if (bodyAt < 4 || received.length < bodyAt + length) return;
        const isRight =
          received.startsWith(`HTTP/1.1 ${call.status}`) &&
          (call.body === undefined || received.slice(bodyAt) === call.body);
        if (!isRight)
          return void socket.destroy(new Error(`A wrong answer to ${call.path}:\n${received}`));
        received = '';
        next();
      });
    });
  await Promise.all(range(Math.min(CONNECTIONS, count)).map(drive));
}
