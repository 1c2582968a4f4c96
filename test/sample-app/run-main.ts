// Runs the sample's own entry file, and tells the test which port it took.
import { subscribe } from 'node:diagnostics_channel';
import type { Server } from 'node:net';
import { reportPort } from '../support/spawn-fixture.js';
import { obeyClockMessages } from './movable-clock.js';

let server: Server | undefined;
subscribe('tracing:net.server.listen:asyncEnd', (message: any) => (server = message.server));
await import('../../sample-app/src/main.js');
obeyClockMessages();
reportPort(server!);
