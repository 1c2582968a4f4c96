import { once } from 'node:events';
import { connect } from 'node:net';
import { PasswordService } from 'nestjs-shiro';
import { deferred } from '../authorization/support.js';
import { PASSWORD } from '../sessions/accounts.js';
import { API, startSite } from '../sessions/site.js';
import { until } from '../transports/until.js';

export const [FLOODER, USER] = ['203.0.113.1', '198.51.100.1'];
export const from = (address: string) => ({ ...API, 'x-forwarded-for': address });

/** Keeps the process busy, as a long piece of the app's own code does. */
export const stall = (milliseconds: number) =>
  void Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, milliseconds);

export function rawLogin(username: string, address = FLOODER, path = '/login'): string {
  const body = JSON.stringify({ username, password: 'guess' });
  return `POST ${path} HTTP/1.1\r\nHost: localhost\r\nAccept: application/json\r\nX-Forwarded-For: ${address}\r\nContent-Type: application/json\r\nContent-Length: ${body.length}\r\n\r\n${body}`;
}

export function rawBasic(method: string, username: string, path = '/basic'): string {
  const encoded = Buffer.from(`${username}:${PASSWORD}`).toString('base64');
  return `${method} ${path} HTTP/1.1\r\nHost: localhost\r\nX-Forwarded-For: ${USER}\r\nAuthorization: Basic ${encoded}\r\nContent-Length: 0\r\n\r\n`;
}

/** A site that hashes one password at a time, and whose hashes a test can hold up and count. */
export async function startBusySite(...[adapter, options, setup]: Parameters<typeof startSite>) {
  process.env.UV_THREADPOOL_SIZE = '2';
  const site = await startSite(adapter, options, { trustProxy: true, ...setup });
  const server = site.app.getHttpServer();
  let arrived = 0;
  server.prependListener('request', () => arrived++);

  /** The password of each hash that has been begun. */
  const hashed: string[] = [];
  let held: Promise<unknown> | undefined;
  let release: (() => void) | undefined;
  const passwords = site.app.get(PasswordService);
  for (const method of ['hash', 'verify']) {
    const real = passwords[method].bind(passwords);
    passwords[method] = (...args) => {
      hashed.push(args[0]);
      return held ? held.then(() => real(...args)) : real(...args);
    };
  }

  /** Sends something, and resolves once the server has taken `count` requests as far as it can. */
  async function arrive<T>(count: number, start: () => T) {
    const expected = arrived + count;
    const answer = start();
    await until(() => arrived >= expected);
    await site.send('/open');
    return { answer };
  }

  return {
    ...site,
    hashed,
    close: () => site.close().then(release),
    arrive,
    /** Gives the function that lets the hashes go on. */
    holdHashes() {
      const { promise, resolve } = deferred<void>();
      held = promise;
      return (release = () => {
        if (held === promise) held = undefined;
        resolve();
      });
    },
    logIn: (username: string, password = PASSWORD, address = USER) =>
      site.send('/login', { json: { username, password }, headers: from(address) }),
    /** Sends the requests on one connection. Gives the function that hangs up. */
    async pipeline(requests: string[]) {
      const accepted = once(server, 'connection');
      const socket = connect(site.port, '127.0.0.1').resume();
      const [farEnd] = await accepted;
      await arrive(requests.length, () => socket.write(requests.join('')));
      return async () => {
        socket.destroy();
        await until(() => farEnd.closed);
      };
    },
  };
}

export type BusySite = Awaited<ReturnType<typeof startBusySite>>;
