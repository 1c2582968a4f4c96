import { ALL } from '../conditions/condition-tree.js';
import type { FieldValue } from '../conditions/field-types.js';
import type { LinkedType, Loop, RuleTree, Step } from '../conditions/rule-tree.js';
import { LimitExceededError, quote } from '../errors.js';
import { valuesIn } from './linked-values.js';
import { MAX_IDS, tooManyIds, type Keys, type Selection, type Tables } from './tables.js';

// For a loop that its source cannot put into one query. These take one level at a time.

type Select = (
  type: LinkedType,
  fields: readonly string[],
  where: RuleTree,
  from: Selection,
) => Promise<Keys[]>;

/** One table on a step's way. A row is reached by its field `entry`, and leads on by `exit`. */
interface Stage {
  readonly type: LinkedType;
  readonly where: RuleTree;
  readonly entry: string;
  readonly exit: string;
}

const MAX_LEVELS = 1000;

/** Those of the ids that are in the loop. It goes upwards from them, and reads no other branch. */
export async function idsAmong(
  loop: Loop,
  ids: readonly FieldValue[],
  select: Select,
): Promise<FieldValue[]> {
  const field = loop.type.idField!;
  // Between two stages a value is marked with its place, since ids of different tables may be equal.
  const leadsTo = new Map<unknown, unknown[]>();
  const reached = await spread(loop, ids, async (step, start) => {
    const stages = stagesOf(loop, step);
    const mark = (place: number, value: unknown): unknown =>
      place % stages.length === 0
        ? value
        : `\0${loop.steps.indexOf(step)} ${place} ${String(value)}`;
    let values = start;
    for (const [place, { type, where, entry, exit }] of stages.entries()) {
      const rows = await select(type, [entry, exit], where, { field: entry, values });
      for (const row of rows) {
        if (row[exit] === null) continue;
        const above = mark(place + 1, row[exit]);
        if (!leadsTo.has(above)) leadsTo.set(above, []);
        leadsTo.get(above)!.push(mark(place, row[entry]));
      }
      values = valuesIn(rows, type, exit);
    }
    return values;
  });
  const granted = await select(loop.type, [field], loop.base, { field, values: reached });
  const permitted = new Set<unknown>(valuesIn(granted, loop.type, field));
  for (const each of permitted) leadsTo.get(each)?.forEach((below) => permitted.add(below));
  return ids.filter((id) => permitted.has(id));
}

/** Every id in the loop. It goes downwards from the rows that meet its base. */
export async function allIds(loop: Loop, tables: Tables): Promise<FieldValue[]> {
  const field = loop.type.idField!;
  const granted = valuesIn(await tables.select(loop.type, [field], loop.base), loop.type, field);
  return spread(loop, granted, async (step, start) => {
    let values = start;
    for (const { type, where, entry, exit } of stagesOf(loop, step).reverse()) {
      const rows = await tables.select(type, [entry], where, { from: { field: exit, values } });
      values = valuesIn(rows, type, entry);
    }
    return values;
  });
}

/** The ids that any number of steps lead to, and those that they start from. */
async function spread(
  loop: Loop,
  start: readonly FieldValue[],
  take: (step: Step, ids: readonly FieldValue[]) => Promise<readonly FieldValue[]>,
): Promise<FieldValue[]> {
  const seen = new Set(start);
  for (let ids = start, level = 0; ids.length > 0; level++) {
    if (level > MAX_LEVELS) {
      throw new LimitExceededError(
        `The rule for ${quote(loop.permission)} leads through over ${MAX_LEVELS} levels of ${quote(loop.type.name)}. Keep the tree shallower than that.`,
      );
    }
    const next: FieldValue[] = [];
    for (const step of loop.steps)
      for (const id of await take(step, ids)) if (seen.size < seen.add(id).size) next.push(id);
    if (seen.size > MAX_IDS) throw tooManyIds(loop.type, MAX_IDS);
    ids = next;
  }
  return [...seen];
}

function stagesOf({ type }: Loop, { where, path }: Step): Stage[] {
  const id = type.idField!;
  const stages = [
    { type, where, entry: id },
    ...path.map(({ link, where }) => ({ type: link.to, where, entry: link.relatedField })),
  ].map((stage, place) => ({ ...stage, exit: path[place]?.link.field ?? id }));
  // The last would only say that the row exists, which the next level or the base says too.
  const last = stages.at(-1)!;
  return last.entry === id && last.where === ALL ? stages.slice(0, -1) : stages;
}
