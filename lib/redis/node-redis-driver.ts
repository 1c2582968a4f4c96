import type { RedisClientOptions } from 'redis';
import { ConfigurationError } from '../errors.js';
import type { Driver } from './driver.js';

/** The part of a client of the `redis` package that is used, which is the same in versions 5 and 6. */
export interface NodeRedis {
  readonly options?: RedisClientOptions;
  duplicate(overrides: object): NodeRedis;
  on(event: 'error', listener: (error: unknown) => void): unknown;
  connect(): Promise<unknown>;
  sendCommand(command: readonly string[]): Promise<unknown>;
  subscribe(channel: string, listener: (message: string) => void): Promise<void>;
  destroy(): void;
}

/** The package is loaded only here, so an app on ioredis does without it. Bundlers need its name spelt out. */
export async function nodeRedisFor(url: string): Promise<NodeRedis> {
  const { createClient } = await import('redis').catch((cause: unknown) => {
    throw new ConfigurationError(
      'The option "redisBackend.url" needs the package "redis". Install it, or give an ioredis client as "client".',
      { cause },
    );
  });
  return createClient({ url });
}

export function nodeRedisDriver(template: NodeRedis): Driver {
  return {
    database: template.options?.database ?? 0,
    createClient({ signal, onError }) {
      const client = template.duplicate({
        // The signal also closes a socket that is still connecting, which `destroy` does not reach.
        socket: { ...template.options?.socket, reconnectStrategy: false, signal },
        disableOfflineQueue: true,
        // Whatever else the app's own client is set up to do, these give plain replies and no more.
        RESP: 2,
        commandOptions: { timeout: undefined },
        clientSideCache: undefined,
        emitInvalidate: undefined,
        maintNotifications: 'disabled',
        pingInterval: undefined,
      });
      client.on('error', onError);
      return {
        connect: () => client.connect(),
        send: (command) => client.sendCommand(command),
        subscribe: (channel, listener) => client.subscribe(channel, listener),
        destroy() {
          try {
            client.destroy();
          } catch {
            // Version 5 throws if the socket has closed already.
          }
        },
      };
    },
  };
}
