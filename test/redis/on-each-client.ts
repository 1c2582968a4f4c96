import { describeWithBinary } from '../support/system.js';
import { CLIENTS, type ClientName } from './clients.js';

/** Both libraries, each in its latest version. For suites that spend most of their time waiting. */
export const LATEST = ['redis', 'ioredis'] as const;

export function describeOnEachClient(
  name: string,
  suite: (binary: string, client: ClientName) => void,
  clients: readonly ClientName[] = CLIENTS,
) {
  for (const client of clients)
    describeWithBinary('redis-server')(`${name}, on ${client}`, (binary) => suite(binary, client));
}
