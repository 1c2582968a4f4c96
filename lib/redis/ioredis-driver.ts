import type { Driver } from './driver.js';

/** The part of an ioredis client that is used, which is the same in versions 5 and 6. */
export interface IoRedis {
  readonly options: {
    readonly db?: number;
    readonly sentinels?: unknown;
    readonly sentinelCommandTimeout?: number;
  };
  duplicate(overrides: object): IoRedis;
  on(event: 'error' | 'end', listener: (error?: unknown) => void): unknown;
  on(event: 'message', listener: (channel: string, message: string) => void): unknown;
  connect(): Promise<unknown>;
  call(command: string, args: readonly string[]): Promise<unknown>;
  subscribe(channel: string): Promise<unknown>;
  disconnect(): void;
}

/** Without one, a frozen sentinel would keep the others from ever being asked. */
const SENTINEL_TIMEOUT = 1000;

const OVERRIDES = {
  lazyConnect: true,
  retryStrategy: null,
  reconnectOnError: null,
  enableOfflineQueue: false,
  autoResendUnfulfilledCommands: false,
  disconnectTimeout: 0,
  commandTimeout: undefined,
  socketTimeout: undefined,
  // It needs the right to INFO. The first heartbeat finds a replica or a loading server as well.
  enableReadyCheck: false,
  role: 'master',
  sentinelRetryStrategy: null,
  // An old primary takes writes, and later loses them, until Sentinel gets round to telling it.
  failoverDetector: true,
  // Whatever else the app's own client is set up to do, these give plain replies and no more.
  protocol: 2,
  replyMapping: 'legacy',
  stringNumbers: false,
  keyPrefix: '',
  enableAutoPipelining: false,
  maintNotifications: 'disabled',
  himportFieldsets: undefined,
  monitor: false,
};

export function isIoRedis(client: unknown): client is IoRedis {
  const { duplicate, call, status } = (client ?? {}) as Record<string, unknown>;
  return (
    typeof duplicate === 'function' && typeof call === 'function' && typeof status === 'string'
  );
}

export function ioRedisDriver(template: IoRedis): Driver {
  const { db = 0, sentinels, sentinelCommandTimeout = SENTINEL_TIMEOUT } = template.options;
  return {
    database: Number(db),
    createClient({ onError }) {
      const client = template.duplicate({ ...OVERRIDES, sentinelCommandTimeout });
      client.on('error', onError);
      client.on('end', () => {
        onError(new Error('the connection was closed'));
        // A socket that connects just as it is given up still opens others, to the sentinels.
        if (sentinels) client.disconnect();
      });
      return {
        connect: () => client.connect(),
        // Version 5 knows its commands in lower case only.
        send: (command) => client.call(command[0]!.toLowerCase(), command.slice(1)),
        subscribe(channel, listener) {
          client.on('message', (_, message) => listener(message));
          return client.subscribe(channel);
        },
        destroy: () => client.disconnect(),
      };
    },
  };
}
