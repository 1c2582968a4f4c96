// npm run bench -- [section…] [--chart file.svg]
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { cpus } from 'node:os';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { chainLookup } from './chains.js';
import { firstChecks, manyGrants, newStrings, repeatedChecks } from './checks.js';
import { floodLatency, floodMemory } from './floods.js';
import { functionsOfRequest, requests } from './http.js';
import { largeSubject } from './large-subject.js';
import type { Result } from './measure.js';
import { cachedLists, cachedSubjects } from './memory.js';
import { maskedFields } from './fields.js';
import { recordRules } from './records.js';
import { relatedRecords } from './related.js';
import { TABLE_HEAD, toChart, toRow } from './report.js';
import { soak } from './soak.js';
import { startUp } from './start-up.js';

const SECTIONS: Record<string, (() => Promise<Result[]>)[]> = {
  checks: [firstChecks, repeatedChecks, newStrings, manyGrants],
  records: [recordRules],
  fields: [maskedFields],
  related: [relatedRecords],
  chains: [chainLookup],
  express: [() => requests('express')],
  fastify: [() => requests('fastify')],
  functions: [functionsOfRequest],
  memory: [cachedLists, cachedSubjects],
  'large-subject': [largeSubject],
  'start-up': [startUp],
  soak: [soak],
  floods: [() => floodLatency('express'), () => floodLatency('fastify'), floodMemory],
};

const { positionals, values } = parseArgs({
  allowPositionals: true,
  options: { chart: { type: 'string' } },
});
const unknown = positionals.find((name) => !Object.hasOwn(SECTIONS, name));
if (unknown)
  throw new Error(`No section "${unknown}". Choose from: ${Object.keys(SECTIONS).join(', ')}.`);

/** In a process of its own, since V8 tunes itself to the work that it has seen. */
async function runApart(name: string): Promise<Result[]> {
  const child = fork(fileURLToPath(import.meta.url), [name]);
  let found: Result[] | undefined;
  child.on('message', (message: Result[]) => (found = message));
  const [code] = await once(child, 'close');
  if (code !== 0 || !found) throw new Error(`The section "${name}" failed.`);
  return found;
}

const results: Result[] = [];
if (process.send) {
  for (const run of SECTIONS[positionals[0]]) results.push(...(await run()));
  process.send(results, () => process.disconnect());
} else {
  console.log(`Node ${process.version}, ${cpus().length} × ${cpus()[0].model}\n\n${TABLE_HEAD}`);
  for (const name of positionals.length > 0 ? positionals : Object.keys(SECTIONS)) {
    const found = await runApart(name);
    console.log(found.map(toRow).join('\n'));
    results.push(...found);
  }
  if (values.chart) writeFileSync(values.chart, toChart(results));
}
