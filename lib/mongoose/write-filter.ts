import {
  LimitExceededError,
  type ConditionVisitor,
  type ListComparison,
  type RangeComparison,
} from '../adapter/index.js';
import type { Columns } from './columns.js';
import { waysTo } from './model.js';
import type { Filter, Storage } from './storage.js';

/** With values of a usual length, that stays well below the 16 MB that a query may have. */
const MAX_VALUES = 100_000;
/** In characters, of three bytes at most. MongoDB takes a pattern of 16 384 bytes. */
const PATTERN_LENGTH = 4000;
/** A pattern tries its texts one by one, so a document meets only the patterns of its own group. */
const GROUP_LENGTH = 10 * PATTERN_LENGTH;

/** Without it, MongoDB would match an array by any of its items. */
const NO_ARRAY = { $not: { $type: 'array' } };

/** Matches the documents that meet a rule. An array or a value of another type meets no comparison. */
export function exactWriter(columns: Columns): ConditionVisitor<Filter> {
  const compare = (field: string, ...tests: Filter[]): Filter => ({
    $and: [...tests, isReadable(field, columns)],
  });
  const range = ({ op, field, value }: RangeComparison): Filter =>
    compare(field, { [field]: { [`$${op}`]: columns.get(field)!.encode(value) } });
  const count = valueCounter();
  const oneOf = (list: ListComparison): Filter => {
    const { field, type, values } = count(list);
    const storage = columns.get(field)!;
    if (type === 'string' && values.length > 0)
      return oneOfTexts(field, values as string[], storage);
    return { [field]: { $in: values.map((value) => storage.encode(value)) } };
  };
  return {
    all: () => ({}),
    none: () => ({ _id: { $in: [] } }),
    and: (parts) => ({ $and: parts }),
    or: (parts) => ({ $or: parts }),
    in: (list) => compare(list.field, oneOf(list)),
    notIn: (list) => compare(list.field, { $nor: [oneOf(list)] }),
    lt: range,
    lte: range,
    gt: range,
    gte: range,
    isNull: ({ field }) => isNull(field),
    isNotNull: ({ field }) => isReadable(field, columns),
  };
}

/**
 * Also matches the documents that might meet the rule, if only their fields could be read. A source
 * must not pass over those: a ban whose `docId` is the text '7' would then let document 7 pass.
 */
export function widerWriter(columns: Columns): ConditionVisitor<Filter> {
  const exact = exactWriter(columns);
  const orUnreadable =
    <Node extends { field: string }>(write: (node: Node) => Filter) =>
    (node: Node): Filter => ({
      $or: [write(node), { $nor: [isNull(node.field), isReadable(node.field, columns)] }],
    });
  const range = orUnreadable((node: RangeComparison) => exact[node.op](node));
  const count = valueCounter();
  return {
    ...exact,
    // Each look-up of links has one of these, so it is written for an index.
    in(list) {
      const { field, values } = count(list);
      const storage = columns.get(field)!;
      const spellings = values.flatMap((value) => [
        storage.encode(value),
        ...(storage.encodeOtherwise ? [storage.encodeOtherwise(value)] : []),
      ]);
      return {
        $or: [{ $in: spellings }, ...storage.otherTypes].map((test) => ({ [field]: test })),
      };
    },
    notIn: orUnreadable((node) => exact.notIn(node)),
    lt: range,
    lte: range,
    gt: range,
    gte: range,
    isNull: ({ field }) => ({ $nor: [isReadable(field, columns)] }),
    isNotNull: ({ field }) => ({ $nor: [isNull(field)] }),
  };
}

function isReadable(field: string, columns: Columns): Filter {
  const noArrays = waysTo(field).map((path) => ({ [path]: NO_ARRAY }));
  return { $and: [{ [field]: columns.get(field)!.isOfType }, ...noArrays] };
}

/** It is null or missing, or an object on the way to it is. */
function isNull(field: string): Filter {
  const ways = waysTo(field);
  const objects = ways
    .slice(0, -1)
    .map((path) => ({ $or: [{ [path]: null }, { [path]: { $type: 'object' } }] }));
  return { $and: [{ [field]: null }, ...ways.map((path) => ({ [path]: NO_ARRAY })), ...objects] };
}

/**
 * `$in` can use an index, but compares by the collation of the query or the collection, under which
 * 'Bob' may equal 'bob'. A pattern ignores the collation. Together they are quick and exact.
 */
function oneOfTexts(field: string, texts: readonly string[], storage: Storage): Filter {
  const tests = inGroups(texts, GROUP_LENGTH).map((group) => {
    const patterns = inGroups(group, PATTERN_LENGTH).map((some) => {
      const choices = some.map((text) => text.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&')).join('|');
      // `$` would also match before a final line break.
      return storage.encodePattern!(`^(?:${choices})\\z`);
    });
    // It is in the group, and meets a pattern. Written so, MongoDB tests the quick part first.
    return { $nor: [{ [field]: { $nin: group } }, { $nor: [{ [field]: { $in: patterns } }] }] };
  });
  return { [field]: { $in: texts }, $or: tests };
}

/** `maxLength` counts the characters of a group's texts. */
function inGroups(texts: readonly string[], maxLength: number): string[][] {
  const groups: string[][] = [];
  let length = Infinity;
  for (const text of texts) {
    if (length + text.length >= maxLength) {
      groups.push([]);
      length = 0;
    }
    groups.at(-1)!.push(text);
    length += text.length + 1;
  }
  return groups;
}

function valueCounter(): (list: ListComparison) => ListComparison {
  let count = 0;
  return (list) => {
    if ((count += list.values.length) <= MAX_VALUES) return list;
    throw new LimitExceededError(
      `This rule has over ${MAX_VALUES} values, which is too many for a query of MongoDB. Grant by a scope, and not by so many ids.`,
    );
  };
}
