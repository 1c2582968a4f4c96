import { expect, it } from '@jest/globals';
import { ForbiddenException } from '@nestjs/common';
import fc from 'fast-check';
import { RecordMatcher } from 'nestjs-shiro/permissions';
import { startCaseApp } from './case-app.js';
import {
  cases,
  FIELDS,
  isGranted,
  isPermitted,
  isWithinLimits,
  may,
  mayEdit,
  NEW_ID,
  ROWS,
  STRATEGIES,
  type Action,
  type Case,
  type Row,
} from './plain-meaning.js';

const throughJson = (value: unknown) =>
  JSON.parse(JSON.stringify(value, (_, each) => (typeof each === 'bigint' ? `${each}` : each)));

it.each(Object.keys(STRATEGIES) as (keyof typeof STRATEGIES)[])(
  'under "%s", the route, includes and the JSON tree all give the plain meaning',
  async (strategy) => {
    const app = await startCaseApp(strategy);
    let telling = 0;
    const property = fc.asyncProperty(cases, async (given) => {
      const editable = await app.editableIn(given);
      const expected = ROWS.filter((row) => mayEdit(row, given, strategy));
      expect(editable.filter(ROWS)).toEqual(expected);

      const inBrowser = new RecordMatcher(throughJson(editable.condition));
      expect(ROWS.filter((row) => inBrowser.includes(throughJson(row)))).toEqual(expected);

      if (expected.length > 0 && expected.length < ROWS.length) telling++;
      for (const row of [
        ROWS[0],
        ROWS[3],
        expected.at(-1),
        ROWS.findLast((each) => !expected.includes(each)),
      ]) {
        if (!row) continue;
        const status = await app.status(`/${given.type}/${row[given.type]}`);
        expect([row.id, status]).toEqual([row.id, expected.includes(row) ? 200 : 403]);
      }
    });
    await fc.assert(property, { seed: 20_261_224, numRuns: 400 }).finally(app.close);
    expect(telling).toBeGreaterThan(50);
  },
);

type Strategy = keyof typeof STRATEGIES;
const EACH_STRATEGY = Object.keys(STRATEGIES) as Strategy[];
const rows = fc.constantFrom(...ROWS.slice(0, 8), ...ROWS);

/** Each way to write a requirement: the path that asks by it, and whether it should pass. */
function spellingsOf(row: Row, given: Case, strategy: Strategy): Record<string, [string, boolean]> {
  const { type } = given;
  const id = row[type];
  const within = (...actions: Action[]) =>
    actions.every((each) => isWithinLimits(row, given, each));
  const granted = (actions: Action[], spelt?: string) =>
    isGranted(row, given, strategy, actions, spelt);
  const holds = (permission: string) => isPermitted(permission, given, strategy);
  const [reads, edits] = [granted(['read']), granted(['edit'])];
  const underName = (name: string): [string, boolean] => [
    `named/${name}/edit/${id}`,
    within('edit') && holds(`${name}:edit:${id}`),
  ];
  return {
    read: [`named/${type}/read/${id}`, within('read') && reads],
    shouted: [`named/${type}/EDIT/${id}`, within('edit') && granted(['edit'], 'EDIT')],
    upper: underName(type.toUpperCase()),
    plural: underName(`${type}s`),
    listed: [`listed/${type}/${id}`, within('read', 'edit') && granted(['read', 'edit'])],
    both: [`both/${type}/${id}`, within('read', 'edit') && reads && edits],
    either: [`either/${type}/${id}`, within('read', 'edit') && (reads || edits)],
    orOther: [`or-other/${type}/${id}`, within('edit') && (edits || holds('other:edit'))],
  };
}

it.each(EACH_STRATEGY)(
  'under "%s", each spelling of a requirement and each action gives the plain meaning',
  async (strategy) => {
    const app = await startCaseApp(strategy);
    const seen = new Set<string>();
    const property = fc.asyncProperty(cases, rows, async (given, row) => {
      await app.editableIn(given);
      const [readable, editable] = await app.permittedFor('read', 'edit');
      expect([readable.filter(ROWS), editable.filter(ROWS)]).toEqual(
        (['read', 'edit'] as const).map((each) =>
          ROWS.filter((at) => may(each, at, given, strategy)),
        ),
      );
      for (const [name, [path, passes]] of Object.entries(spellingsOf(row, given, strategy))) {
        expect([path, await app.status(`/${path}`)]).toEqual([path, passes ? 200 : 403]);
        seen.add(`${name} ${passes}`);
      }
    });
    await fc.assert(property, { seed: 20_261_231, numRuns: 300 }).finally(app.close);
    // Where both realms must agree, a grant for every spelling is too rare to come up.
    expect(seen.size).toBeGreaterThanOrEqual(strategy === 'all' ? 12 : 16);
  },
);

function passes(check: () => void): boolean {
  try {
    check();
    return true;
  } catch (error) {
    if (error instanceof ForbiddenException) return false;
    throw error;
  }
}

it.each(EACH_STRATEGY)(
  'under "%s", checkNew and checkChange give the plain meaning',
  async (strategy) => {
    const app = await startCaseApp(strategy);
    const seen = new Set<string>();
    const fields = fc.subarray(Object.keys(FIELDS), { maxLength: 4 });
    const property = fc.asyncProperty(cases, rows, fields, async (given, other, patched) => {
      const editable = await app.editableIn(given);
      const patch = Object.fromEntries(patched.map((field) => [field, other[field]]));
      for (const row of ROWS.slice(0, 12)) {
        const asNew = mayEdit({ ...row, [given.type]: NEW_ID }, given, strategy);
        expect([row.id, passes(() => editable.checkNew(row))]).toEqual([row.id, asNew]);

        const changed = { ...row, ...patch };
        const [before, after] = [row, changed].map((each) => mayEdit(each, given, strategy));
        const keepsId = changed[given.type] === row[given.type];
        const isPassed = passes(() => editable.checkChange(row, patch));
        expect([row.id, isPassed]).toEqual([row.id, before && after && keepsId]);
        seen
          .add(`new ${before} ${asNew}`)
          .add(keepsId ? `change ${before} ${after}` : `id ${before && after}`);
      }
    });
    await fc.assert(property, { seed: 20_270_101, numRuns: 400 }).finally(app.close);
    expect([...seen]).toEqual(
      expect.arrayContaining([
        'new true false',
        'new true true',
        'change true false',
        'change false true',
        'change true true',
        'id true',
      ]),
    );
  },
);
