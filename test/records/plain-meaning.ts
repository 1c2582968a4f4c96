// What docs/records-reference.md says, read as plainly as it can be, with random cases to ask it about.
import fc from 'fast-check';
import { plainlyImplies } from '../permissions/plain-rule.js';

export const FIELDS = {
  id: 'integer',
  code: 'string',
  uid: 'uuid',
  big: 'bigint',
  ownerId: 'integer',
  status: 'string',
  score: 'number',
  flag: 'boolean',
  at: 'date',
} as const;
export type Field = keyof typeof FIELDS;
export type Row = Record<Field, any>;

/** Each is the id of a record type of that name, over the same rows. */
export const ID_FIELDS = ['id', 'code', 'uid', 'big'] as const;

const NOON = Date.parse('2024-05-01T12:00:00Z');
const VALUES = {
  ownerId: [1, 2, 3, -1],
  status: ['draft', 'Draft', 'draft ', 'dráft', 'archived', '', "o'"],
  score: [0, 0.1, 1.5, -2],
  flag: [true, false],
  at: [-86_400_000, -1, 0, 1, 1000].map((offset) => new Date(NOON + offset)),
};

export const ROWS: Row[] = fc
  .sample(
    fc.record(
      Object.fromEntries(
        Object.entries(VALUES).map(([field, values]) => [
          field,
          fc.constantFrom<any>(null, ...values),
        ]),
      ),
    ),
    { seed: 12, numRuns: 40 },
  )
  .map((fields, place) => ({
    id: place + 1,
    // Pairs that differ only in case, and neighbours that one double stands for.
    code: `${place % 2 ? 'K' : 'k'}${place >> 1}`,
    uid: `00000000-0000-4000-8000-0000000000a${place.toString(16)}`.replace(/0a(..)$/, 'a$1'),
    big: 2n ** 60n + BigInt(place),
    ...fields,
  })) as Row[];

/** Each operator of the field, with values that the rows have. */
export function comparisonsOf(field: string): object[] {
  const values = [...new Set(ROWS.map((row) => row[field]))]
    .filter((at) => at !== null)
    .slice(0, 8);
  const isOrdered = !['string', 'boolean', 'uuid'].includes(FIELDS[field]);
  const ops = ['in', 'notIn', ...(isOrdered ? ['lt', 'lte', 'gt', 'gte'] : [])];
  const tests = ops.flatMap((op) => values.map((at) => ({ [op]: /in$/i.test(op) ? [at] : at })));
  return [...tests, { notIn: [] }, { notIn: values }];
}

/** A value as a scope gives it, and what it stands for. With no `means` it matches nothing. */
type Operand = { given: unknown; means?: any };
type Term =
  { field: Field; op: string; operands: Operand[] } | { anyOf: Part[] } | { allOf: Part[] };
type Part = Term[] | boolean;

function operandOf(field: Field): fc.Arbitrary<Operand> {
  const values: any[] = VALUES[field] ?? ROWS.slice(0, 6).map((row) => row[field]);
  const asText = (value) => (value instanceof Date ? value.toISOString() : String(value));
  const nonsense = {
    string: ['a\0', '\ud800'],
    integer: ['01', '1abc', 1.5, 2 ** 31],
    bigint: [2 ** 60, 2n ** 63n],
    number: [NaN, '1,5'],
    boolean: ['yes'],
    date: ['2024-05-01 12:00', new Date(NaN)],
    uuid: ['abc'],
  }[FIELDS[field]];
  const value = fc.constantFrom(...values);
  return fc.oneof(
    { weight: 8, arbitrary: value.map((means) => ({ given: means, means })) },
    { weight: 4, arbitrary: value.map((means) => ({ given: asText(means), means })) },
    {
      weight: 1,
      arbitrary: fc.constantFrom<any>(null, undefined, ...nonsense).map((given) => ({ given })),
    },
  );
}

const comparison = fc.constantFrom(...(Object.keys(FIELDS) as Field[])).chain((field) => {
  const isOrdered = !['string', 'boolean', 'uuid'].includes(FIELDS[field]);
  const ops = ['eq', 'ne', 'in', 'notIn'];
  if (field in VALUES) ops.push('isNull', 'isNotNull');
  if (isOrdered) ops.push('lt', 'lte', 'gt', 'gte');
  return fc.constantFrom(...ops).chain((op) => {
    const size = op === 'in' || op === 'notIn' ? { maxLength: 4 } : { minLength: 1, maxLength: 1 };
    return fc.array(operandOf(field), size).map((operands): Term => ({ field, op, operands }));
  });
});

function conditionOf(depth: number): fc.Arbitrary<Part> {
  const joined = (key: string, minLength: number) =>
    fc
      .array(conditionOf(depth - 1), { minLength, maxLength: 3 })
      .map((parts) => ({ [key]: parts }) as Term);
  const term =
    depth === 0
      ? comparison
      : fc.oneof(comparison, comparison, comparison, joined('anyOf', 0), joined('allOf', 1));
  const terms = fc.uniqueArray(term, {
    minLength: 1,
    maxLength: 2,
    selector: (each) => ('field' in each ? each.field : Object.keys(each)[0]),
  });
  return fc.oneof({ weight: 12, arbitrary: terms }, { weight: 1, arbitrary: fc.boolean() });
}

/** As an app would write it. */
export function written(condition: Part): object | boolean {
  if (typeof condition === 'boolean') return condition;
  const entries = condition.map((term) => {
    if ('anyOf' in term) return ['anyOf', term.anyOf.map(written)];
    if ('allOf' in term) return ['allOf', term.allOf.map(written)];
    const { field, op } = term;
    const given = term.operands.map((operand) => operand.given);
    if (op === 'eq') return [field, given[0]];
    if (op.startsWith('is')) return [field, { isNull: op === 'isNull' }];
    return [field, { [op]: op === 'in' || op === 'notIn' ? given : given[0] }];
  });
  return Object.fromEntries(entries);
}

/** The id of a record that is yet to be stored. It equals nothing, and has no order. */
export const NEW_ID = { valueOf: () => NaN, toString: () => 'new' };

function meets(row: Row, condition: Part): boolean {
  if (typeof condition === 'boolean') return condition;
  return condition.every((term) => {
    if ('anyOf' in term) return term.anyOf.some((each) => meets(row, each));
    if ('allOf' in term) return term.allOf.every((each) => meets(row, each));
    const { op, operands } = term;
    if (row[term.field] === null || op === 'isNull')
      return row[term.field] === null && op === 'isNull';
    const value = row[term.field].valueOf();
    const others = operands.map(({ means }) => means?.valueOf());
    const [other] = others;
    return {
      isNotNull: true,
      eq: value === other,
      in: others.includes(value),
      ne: other !== undefined && value !== other,
      notIn: !others.includes(undefined) && !others.includes(value),
      lt: value < other,
      lte: value <= other,
      gt: value > other,
      gte: value >= other,
    }[op];
  });
}

type Vote = boolean | undefined;

export const STRATEGIES = {
  any: (votes: Vote[]) => votes.includes(true),
  all: (votes: Vote[]) => votes.every((vote) => vote === true),
  first: (votes: Vote[]) => votes.find((vote) => vote !== undefined) === true,
  /** A user's own, under which the second realm's grants take away. */
  veto: (votes: Vote[]) => votes[0] === true && votes[1] !== true,
};

export const cases = fc.constantFrom(...ID_FIELDS).chain((type) => {
  const id = fc.constantFrom(...ROWS.slice(0, 8).map((row) => String(row[type])));
  const ids = fc.oneof(
    { weight: 5, arbitrary: fc.constant('*') },
    { weight: 5, arbitrary: fc.array(id, { minLength: 1, maxLength: 5 }).map(String) },
    { weight: 1, arbitrary: fc.constantFrom('01', '1abc', '99999999999999999999', '😀') },
  );
  const grant = fc
    .tuple(
      fc.constantFrom(type, type, type, '*', `other,${type}`, 'other'),
      fc.constantFrom('edit', 'edit', 'read,edit', '*', 'read'),
      ids,
      fc.constantFrom('', '', ':a', ':a', ':b', ':a,b', ':a,b', ':*', ':c', ':a:x', ':*:x', ':b:*'),
    )
    .map(([name, action, each, scope]) => `${name}:${action}:${each}${scope}`);
  const list = fc.array(grant, { minLength: 1, maxLength: 4 });
  const realm = fc.option(fc.record({ own: list, ofRole: fc.option(list, { freq: 2 }) }), {
    freq: 12,
  });
  return fc.record({
    type: fc.constant(type),
    realms: fc.tuple(realm, realm),
    scopes: fc.record({ a: conditionOf(2), b: conditionOf(1) }),
    limits: fc.record({
      'edit,delete': fc.option(conditionOf(1), { freq: 2 }),
      '*': fc.option(conditionOf(0), { freq: 2 }).chain((each) => fc.constantFrom(null, each)),
      read: conditionOf(0),
    }),
    /** The scope `b` and the limit `*` read the action, and give these for `read`. */
    forRead: fc.record({ b: conditionOf(0), '*': fc.option(conditionOf(0), { freq: 2 }) }),
  });
});
export type Case = (typeof cases extends fc.Arbitrary<infer Value> ? Value : never) & {
  guestPermissions?: string[];
};

type Strategy = keyof typeof STRATEGIES;
export type Action = 'edit' | 'read';

export function isPermitted(permission: string, given: Case, strategy: Strategy): boolean {
  if (given.guestPermissions?.some((grant) => plainlyImplies(grant, permission, true))) return true;
  return STRATEGIES[strategy](
    given.realms.map((realm) =>
      realm?.own
        .concat(realm.ofRole ?? [])
        .some((grant) => plainlyImplies(grant, permission, true)),
    ),
  );
}

export function isWithinLimits(row: Row, { limits, forRead }: Case, action: Action): boolean {
  const own =
    action === 'edit' ? [limits['edit,delete'], limits['*']] : [limits.read, forRead['*']];
  return own.every((limit) => meets(row, limit ?? true));
}

/** By a grant for its id or for a scope. `spelt` is how the permission writes the `actions`. */
export function isGranted(
  row: Row,
  given: Case,
  strategy: Strategy,
  actions: Action[],
  spelt = actions.join(),
): boolean {
  const plain = `${given.type}:${spelt}:${row[given.type]}`;
  const isInScope = (name: string) =>
    actions.every((action) =>
      meets(row, name === 'b' && action === 'read' ? given.forRead.b : given.scopes[name]),
    );
  return (
    isPermitted(plain, given, strategy) ||
    ['a', 'b'].some((name) => isInScope(name) && isPermitted(`${plain}:${name}`, given, strategy))
  );
}

export function may(action: Action, row: Row, given: Case, strategy: Strategy): boolean {
  return isWithinLimits(row, given, action) && isGranted(row, given, strategy, [action]);
}

export const mayEdit = (row: Row, given: Case, strategy: Strategy) =>
  may('edit', row, given, strategy);
