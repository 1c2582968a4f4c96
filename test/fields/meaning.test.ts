import { expect, it } from '@jest/globals';
import { HttpException } from '@nestjs/common';
import fc from 'fast-check';
import { RecordMatcher } from 'nestjs-shiro/permissions';
import { startCaseApp } from '../records/case-app.js';
import { NEW_ID, ROWS, STRATEGIES } from '../records/plain-meaning.js';
import {
  callers,
  editableFor,
  GUARDED_FIELDS,
  GUEST_LISTS,
  modelOf,
  type Strategy,
} from './plain-fields.js';

const WITH_SECRETS = ROWS.map((row) => ({ ...row, secret: `of ${row.id}` }));

function statusOf(check: () => unknown): number {
  try {
    check();
    return 200;
  } catch (error) {
    if (error instanceof HttpException) return error.getStatus();
    throw error;
  }
}

const setups = (Object.keys(STRATEGIES) as Strategy[]).flatMap((strategy) =>
  GUEST_LISTS.map((list, place) => [strategy, place, list && [...list]] as const),
);

it.each(setups)(
  'under "%s", with list %i of guestPermissions, fields and routes give the plain meaning',
  async (strategy, _, guestPermissions) => {
    const app = await startCaseApp(strategy, { guestPermissions, guardedFields: GUARDED_FIELDS });
    const seen = new Set<string>();
    const property = fc.asyncProperty(callers, fc.nat(39), async (caller, other) => {
      const may = modelOf(caller, strategy, guestPermissions);
      const { type } = caller.given;
      const statusIf = (passes: boolean) => (passes ? 200 : caller.who === 'guest' ? 401 : 403);
      const editable = await editableFor(app, caller);
      const listed = WITH_SECRETS.filter((row) => may('edit', row));
      const open = listed.filter((row) => may('read', row));

      expect(editable.mask(editable.filter(WITH_SECRETS))).toStrictEqual(
        listed.map(({ secret, ...row }) => (may('read', row) ? { ...row, secret } : row)),
      );
      const usable = editable.using(['status', 'secret']);
      expect(usable.filter(WITH_SECRETS)).toEqual(open);
      const inBrowser = new RecordMatcher(usable.condition);
      expect(WITH_SECRETS.filter((row) => inBrowser.includes(row))).toEqual(open);

      const patch = { status: ROWS[other].status, flag: ROWS[other].flag };
      for (const row of WITH_SECRETS.slice(0, 8)) {
        const [changed, draft] = [
          { ...row, ...patch },
          { ...row, [type]: NEW_ID },
        ];
        const [edits, writes] = (['edit', 'read'] as const).map((action) => may(action, row));
        const changes = edits && may('edit', changed);
        expect({
          mask: statusOf(() => editable.mask(row)),
          change: statusOf(() => editable.checkChange(row, patch)),
          guarded: statusOf(() => editable.checkChange(row, { ...patch, secret: row.secret })),
          create: statusOf(() => editable.checkNew(row)),
          form: editable.fieldAccess(row),
        }).toEqual({
          mask: statusIf(edits),
          change: statusIf(changes),
          guarded: statusIf(changes && writes && may('read', changed)),
          create: statusIf(may('edit', draft) && may('read', draft)),
          form: { secret: { read: edits && writes, write: edits && writes } },
        });
        seen.add(`${caller.who} ${edits} ${edits && writes}`);
      }
      if (caller.who === 'user') return;
      for (const row of [ROWS[2], listed.at(-1) ?? ROWS[0]])
        expect(await app.status(`/${type}/${row[type]}`)).toBe(statusIf(may('edit', row)));
    });
    await fc.assert(property, { seed: 20_270_102, numRuns: 120 }).finally(app.close);
    const met = guestPermissions ? ['guest', 'user', 'key'] : strategy === 'all' ? [] : ['user'];
    expect([...seen]).toEqual(
      expect.arrayContaining(met.flatMap((who) => [`${who} true true`, `${who} true false`])),
    );
  },
);
