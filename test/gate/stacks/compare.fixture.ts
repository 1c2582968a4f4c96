// Prints each way in which the module changes a permitted request, or lets a guest's through.
// Run as: <adapter> <plain | renamed | opentelemetry | sentry> <seed> <count>
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setImmediate as aTurn, setTimeout as sleep } from 'node:timers/promises';
import { startTracing } from './tracing.js';

const [adapter, mode, seed, count] = process.argv.slice(2) as [any, string, string, string];
// Before anything that it instruments is loaded.
const tracing = await startTracing(mode);
const { buildApp } = await import('./build-app.js');
const { mayRunForGuest, problemWithController } = await import('./model.js');
const { REQUESTS, stacksFor } = await import('./stacks.js');

const folder = mkdtempSync(join(tmpdir(), 'shiro-stacks-'));
mkdirSync(join(folder, 'docs'));
for (const file of ['app.js', 'docs/export']) writeFileSync(join(folder, file), `SECRET ${file}`);

async function ask({ app, runs }, { method, path, isLarge }, headers) {
  const json = method === 'POST' ? { title: 'new'.repeat(isLarge ? 70_000 : 1) } : undefined;
  const timeout = sleep(10_000, { status: 'no answer', text: '' }, { ref: false });
  const { status, text } = await Promise.race([app.send(path, { method, json, headers }), timeout]);
  // A layer that runs after the answer has gone counts too.
  for (let turn = 0; turn < 10; turn++) await aTurn();
  // The length tells whether a large body has arrived whole.
  const shown = text.length > 200 ? `${text.slice(0, 30)}… (${text.length})` : text;
  return { status, text: shown, runs: runs.splice(0) };
}

const problems: object[] = [];
const seen = { answers: new Set<string>(), permitted: 0, refused: 0, changed: {}, large: 0 };
for (const stack of stacksFor(adapter, Number(seed), Number(count))) {
  const setting = { adapter, folder, wrap: tracing.wrap };
  const bare = await buildApp(stack, setting, false);
  const guarded = await buildApp(stack, setting, true);
  const changesUser = stack.layers.some(({ change }) => change);
  for (const request of REQUESTS) {
    const expected = await ask(bare, request, { 'x-user': 'alice' });
    const permitted = await ask(guarded, request, { 'x-user': 'alice' });
    // While the user is unknown, the middleware that sets it runs ahead of its turn.
    const shown = ({ status, text, runs }) =>
      JSON.stringify([status, text, stack.loginAt === undefined ? runs : []]);
    if (!changesUser && shown(permitted) !== shown(expected))
      problems.push({ stack, request, expected, permitted });

    const pairs = changesUser ? [['x-user', expected, permitted] as const] : [];
    if (changesUser && expected.runs.at(-1)?.name === 'handler') {
      // Only a layer that sets the user reads this header.
      const headers = { 'x-token': 'alice' };
      pairs.push([
        'x-token',
        await ask(bare, request, headers),
        await ask(guarded, request, headers),
      ]);
    }
    for (const [header, without, answer] of pairs) {
      const problem = problemWithController({ adapter, stack, request, header, without, answer });
      if (problem) problems.push({ problem, stack, request, header, without, answer });
      if (without.runs.at(-1)?.name !== 'handler') continue;
      const outcome = `${header} ${answer.status === 201 ? 200 : answer.status}`;
      seen.changed[outcome] = (seen.changed[outcome] ?? 0) + 1;
    }

    const guest = await ask(guarded, request, {});
    const isRefused =
      guest.status === 401 ||
      guest.text === 'a page for anyone' ||
      // A parser that runs for everyone may refuse the body first.
      (request.isLarge && /too large|^a fault$/.test(guest.text));
    if (!isRefused || !guest.runs.every((run) => mayRunForGuest(run, request, stack)))
      problems.push({ stack, request, guest });
    seen.answers.add(expected.text.replace(/\d+ /, ''));
    seen.permitted += Number(permitted.text.startsWith('SECRET'));
    seen.refused += Number(guest.status === 401);
    seen.large += Number(request.isLarge && permitted.text.includes('newnew'));
  }
  await Promise.all([bare.app.close(), guarded.app.close()]);
}
rmSync(folder, { recursive: true });
const report = { ...seen, answers: [...seen.answers], spans: [...tracing.spans], problems };
process.stdout.write(`\n${JSON.stringify(report)}\n`, () => process.exit());
