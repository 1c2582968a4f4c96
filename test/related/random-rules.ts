// Random rules over random rows, and what they mean when they are read in the plainest way.
import type { Rows, TypeShape } from './stores.js';

const VALUES = { flag: 'boolean', label: 'string', score: 'integer' };

/** Boxes have integers for ids, and tags have text. Each links to the other, also through `pin`. */
const SHAPES: Record<string, TypeShape> = {
  box: {
    name: 'box',
    fields: { id: 'integer', parentId: 'integer', modelId: 'integer', tagId: 'string', ...VALUES },
    related: {
      parent: { type: 'box', by: 'parentId' },
      model: { type: 'box', by: 'modelId' },
      children: { type: 'box', on: 'parentId' },
      tag: { type: 'tag', by: 'tagId' },
      tags: { type: 'tag', on: 'boxId' },
      pins: { type: 'pin', on: 'boxId' },
    },
  },
  tag: {
    name: 'tag',
    fields: { id: 'string', parentId: 'string', boxId: 'integer', ...VALUES },
    related: {
      parent: { type: 'tag', by: 'parentId' },
      children: { type: 'tag', on: 'parentId' },
      box: { type: 'box', by: 'boxId' },
      boxes: { type: 'box', on: 'tagId' },
      pins: { type: 'pin', on: 'tagId' },
    },
  },
  pin: {
    name: 'pin',
    idField: false,
    fields: { boxId: 'integer', tagId: 'string', ...VALUES },
    related: { box: { type: 'box', by: 'boxId' }, tag: { type: 'tag', by: 'tagId' } },
  },
};

export const TYPES = Object.values(SHAPES);

const ROW_COUNT = 7;
const SCOPES = ['deep', 'middle', 'shallow'];
const QUESTIONS = [
  { type: 'box', action: 'read' },
  { type: 'box', action: 'edit' },
  { type: 'tag', action: 'read' },
  { type: 'tag', action: 'edit' },
];

/** `true`, or an object with one key. */
type Condition = true | object;

export interface Rule {
  type: string;
  action: string;
  scopes: Record<string, Condition>;
  limit: Condition;
}

export interface World {
  rows: Rows;
  /** A rule asks only for those before it, and its scopes also for itself. */
  rules: Rule[];
  grants: string[];
  limitTo: string[] | undefined;
}

/** The same seed gives the same choices. The numbers are those of Mulberry32. */
export class Dice {
  constructor(private state: number) {}

  chance(probability: number): boolean {
    return this.next() < probability;
  }

  upTo(last: number): number {
    return 1 + Math.floor(this.next() * last);
  }

  pick<Each>(choices: readonly Each[]): Each {
    return choices[this.upTo(choices.length) - 1];
  }

  shuffled<Each>(items: readonly Each[]): Each[] {
    const left = [...items];
    return items.map(() => left.splice(this.upTo(left.length) - 1, 1)[0]);
  }

  private next(): number {
    const state = (this.state = (this.state + 0x6d2b79f5) | 0);
    let mixed = Math.imul(state ^ (state >>> 15), state | 1);
    mixed ^= mixed + Math.imul(mixed ^ (mixed >>> 7), mixed | 61);
    return ((mixed ^ (mixed >>> 14)) >>> 0) / 2 ** 32;
  }
}

/** With `hasCase`, some links and labels differ from others by their case alone. */
export function randomWorld(dice: Dice, hasCase: boolean): World {
  const rules: Rule[] = [];
  for (const { type, action } of dice.shuffled(QUESTIONS))
    rules.push(randomRule(dice, type, action, rules));
  return {
    rows: randomRows(dice, hasCase),
    rules,
    grants: randomGrants(dice),
    limitTo: dice.chance(0.25) ? randomGrants(dice) : undefined,
  };
}

const idOf = (type: string, number: number) => (type === 'tag' ? `t${number}` : number);

function randomRows(dice: Dice, hasCase: boolean): Rows {
  const hasDeleted = dice.chance(0.4);
  const inAnyCase = (value: unknown) =>
    hasCase && typeof value === 'string' && dice.chance(0.25) ? value.toUpperCase() : value;
  // The highest number leads to no row.
  const linkTo = (type: string) =>
    dice.chance(0.2) ? null : inAnyCase(idOf(type, dice.upTo(ROW_COUNT + 1)));
  const rowsOf = (keysOf: (number: number) => object) =>
    Array.from({ length: ROW_COUNT }, (_, place) => ({
      ...keysOf(place + 1),
      flag: dice.pick([true, false, null]),
      label: inAnyCase(dice.pick(['x', 'y', 'z', null])),
      score: dice.pick([0, 1, 2, null]),
      gone: hasDeleted && dice.chance(0.15),
    }));
  return {
    box: rowsOf((number) => ({
      id: idOf('box', number),
      parentId: linkTo('box'),
      modelId: linkTo('box'),
      tagId: linkTo('tag'),
    })),
    tag: rowsOf((number) => ({
      id: idOf('tag', number),
      parentId: linkTo('tag'),
      boxId: linkTo('box'),
    })),
    pin: rowsOf(() => ({ boxId: linkTo('box'), tagId: linkTo('tag') })),
  };
}

function randomGrants(dice: Dice): string[] {
  return QUESTIONS.flatMap(({ type, action }) => {
    const id = () => idOf(type, dice.upTo(ROW_COUNT));
    const grants = SCOPES.filter(() => dice.chance(0.8)).map(
      (scope) => `${type}:${action}:${dice.chance(0.85) ? '*' : [id(), id(), id()]}:${scope}`,
    );
    if (dice.chance(0.6)) grants.push(`${type}:${action}:${id()}`);
    if (dice.chance(0.05)) grants.push(`${type}:${action}`);
    return grants;
  });
}

/** The actions that a `permits` may ask of a type. */
type Askable = (type: string) => string[];

const NOTHING: Askable = () => [];

function randomRule(dice: Dice, type: string, action: string, before: readonly Rule[]): Rule {
  const earlier: Askable = (asked) =>
    before.filter((rule) => rule.type === asked).map((rule) => rule.action);
  // Its own action counts three times, so that many rules are loops.
  const earlierOrOwn: Askable = (asked) => [
    ...(dice.chance(0.5) ? earlier(asked) : []),
    ...(asked === type ? [action, action, action] : []),
  ];
  const comparison = () => randomComparison(dice, type);
  const scope = (depth: number) => randomCondition(dice, type, depth, earlierOrOwn);
  return {
    type,
    action,
    scopes: {
      deep: scope(3),
      middle: scope(2),
      shallow: dice.chance(0.5) ? { allOf: [comparison(), comparison()] } : scope(1),
    },
    limit: dice.chance(0.4)
      ? { anyOf: [comparison(), randomCondition(dice, type, 2, earlier)] }
      : true,
  };
}

function randomCondition(
  dice: Dice,
  type: string,
  depth: number,
  askable: Askable,
  isRelated = false,
): Condition {
  if (depth === 0 || dice.chance(0.15)) {
    const actions = askable(type);
    if (actions.length > 0 && dice.chance(isRelated ? 0.75 : 0.3))
      return { permits: dice.pick(actions) };
    return isRelated && dice.chance(0.15) ? true : randomComparison(dice, type);
  }
  const part = (actions: Askable) => randomCondition(dice, type, depth - 1, actions, isRelated);
  if (dice.chance(0.18)) return { anyOf: [part(askable), part(askable)] };
  // Two ways back at once are refused, so only a few rules get the chance.
  if (dice.chance(0.28))
    return { allOf: [part(dice.chance(0.8) ? NOTHING : askable), part(askable)] };
  const [name, link] = dice.pick(Object.entries(SHAPES[type].related!));
  const related = (actions: Askable) => randomCondition(dice, link.type, depth - 1, actions, true);
  return { [name]: dice.chance(0.25) ? { none: related(NOTHING) } : { some: related(askable) } };
}

function randomComparison(dice: Dice, type: string): Condition {
  const [isNull, isSet, notInEmpty] = [{ isNull: true }, { isNull: false }, { notIn: [] }];
  return dice.pick([
    { flag: dice.pick([true, false, { ne: true }, { in: [true, false] }, isNull, notInEmpty]) },
    { label: dice.pick(['x', { ne: 'x' }, { in: ['x', 'y'] }, isNull, isSet, notInEmpty]) },
    { score: dice.pick([2, { lt: 2 }, { gte: 1 }, { ne: 1 }]) },
    { [type === 'pin' ? 'boxId' : 'parentId']: dice.pick([isNull, isSet]) },
  ]);
}

/** The record types with the world's scopes and limits, and no source yet. */
export function typesOf({ rules }: World): TypeShape[] {
  return TYPES.map((shape) => {
    if (shape.idField === false) return shape;
    const ruleOf = (action: string) =>
      rules.find((rule) => rule.type === shape.name && rule.action === action)!;
    const scopes = SCOPES.map((name) => [name, (_, { action }) => ruleOf(action).scopes[name]]);
    return {
      ...shape,
      scopes: Object.fromEntries(scopes),
      limits: { 'read,edit': (_, { action }) => ruleOf(action).limit },
    };
  });
}

export const liveRows = ({ rows }: World, type: string) => rows[type].filter(({ gone }) => !gone);

/** Starts with nothing permitted, and adds what the rules permit until they add no more. */
export function plainMeaning(world: World): (rule: Rule, row: any) => boolean {
  const permitted = new Set<string>();
  const keyOf = (type: string, action: string, row) => `${type}:${action}:${row.id}`;

  function meets(type: string, row, condition: Condition): boolean {
    if (condition === true) return true;
    const [[key, given]] = Object.entries(condition);
    if (key === 'anyOf') return given.some((part) => meets(type, row, part));
    if (key === 'allOf') return given.every((part) => meets(type, row, part));
    if (key === 'permits') return permitted.has(keyOf(type, given, row));
    const link = SHAPES[type].related![key];
    if (!link) return compare(row[key], given);
    const hasOne = liveRows(world, link.type)
      .filter((other) => (link.by ? row[link.by] === other.id : other[link.on!] === row.id))
      .some((other) => meets(link.type, other, given.some ?? given.none));
    return 'some' in given ? hasOne : !hasOne;
  }

  function isGranted(grants: string[], { type, action, scopes }: Rule, row): boolean {
    const holds = (...scope: string[]) => implies(grants, [type, action, `${row.id}`, ...scope]);
    return holds() || SCOPES.some((name) => holds(name) && meets(type, row, scopes[name]));
  }

  let size: number;
  do {
    size = permitted.size;
    for (const rule of world.rules)
      for (const row of liveRows(world, rule.type))
        if (isGranted(world.grants, rule, row) && meets(rule.type, row, rule.limit))
          permitted.add(keyOf(rule.type, rule.action, row));
  } while (permitted.size > size);

  return (rule, row) =>
    permitted.has(keyOf(rule.type, rule.action, row)) &&
    (!world.limitTo || isGranted(world.limitTo, rule, row));
}

function implies(grants: string[], asked: string[]): boolean {
  return grants.some((grant) =>
    grant.split(':').every((part, place) => part === '*' || part.split(',').includes(asked[place])),
  );
}

function compare(value, given): boolean {
  if (typeof given !== 'object') return value === given;
  if ('isNull' in given) return (value === null) === given.isNull;
  if (value === null) return false;
  if ('ne' in given) return value !== given.ne;
  if ('in' in given) return given.in.includes(value);
  if ('notIn' in given) return !given.notIn.includes(value);
  return 'lt' in given ? value < given.lt : value >= given.gte;
}
