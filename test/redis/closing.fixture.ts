// Opens and closes a backend on each URL, prints what is left running, and has to end by itself.
import { setTimeout as sleep } from 'node:timers/promises';
import { through, type ClientName } from './clients.js';
import { openBackend } from './open-backend.js';
import { until } from './waiting.js';

const [client, ...urls] = process.argv.slice(2);
const backends = await Promise.all(
  urls.map((url) => openBackend(through(client as ClientName, { url }))),
);
await until(backends[0].isTrusted);
// Long enough for the next attempt to connect to have begun.
await sleep(100);
const trusted = backends.map((each) => each.isTrusted());
await Promise.all(backends.map((each) => each.close()));
await sleep(1);
await new Promise((resolve) => setImmediate(() => setImmediate(resolve)));
const left = process.getActiveResourcesInfo().filter((kind) => /Timeout|TCP|Connect/.test(kind));
console.log(JSON.stringify({ trusted, left }));
