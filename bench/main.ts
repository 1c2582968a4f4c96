// npm run bench -- [section…] [--chart file.svg]
import { writeFileSync } from 'node:fs';
import { cpus } from 'node:os';
import { parseArgs } from 'node:util';
import { chainLookup } from './chains.js';
import { firstChecks, manyGrants, newStrings, repeatedChecks } from './checks.js';
import { requests } from './http.js';
import { largeSubject } from './large-subject.js';
import type { Result } from './measure.js';
import { cachedLists, cachedSubjects } from './memory.js';
import { recordRules } from './records.js';
import { TABLE_HEAD, toChart, toRow } from './report.js';
import { soak } from './soak.js';
import { startUp } from './start-up.js';

const SECTIONS: Record<string, (() => Promise<Result[]>)[]> = {
  checks: [firstChecks, repeatedChecks, newStrings, manyGrants],
  records: [recordRules],
  chains: [chainLookup],
  express: [() => requests('express')],
  fastify: [() => requests('fastify')],
  memory: [cachedLists, cachedSubjects],
  'large-subject': [largeSubject],
  'start-up': [startUp],
  soak: [soak],
};

const { positionals, values } = parseArgs({
  allowPositionals: true,
  options: { chart: { type: 'string' } },
});
const unknown = positionals.find((name) => !Object.hasOwn(SECTIONS, name));
if (unknown)
  throw new Error(`No section "${unknown}". Choose from: ${Object.keys(SECTIONS).join(', ')}.`);

console.log(`Node ${process.version}, ${cpus().length} × ${cpus()[0].model}\n\n${TABLE_HEAD}`);
const results: Result[] = [];
for (const name of positionals.length > 0 ? positionals : Object.keys(SECTIONS)) {
  for (const run of SECTIONS[name]) {
    const found = await run();
    console.log(found.map(toRow).join('\n'));
    results.push(...found);
  }
}
if (values.chart) writeFileSync(values.chart, toChart(results));
