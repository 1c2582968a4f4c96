import type { Link, LinkedType } from '../conditions/rule-tree.js';
import { bareName } from '../foundation/bare-name.js';

/** One entry of `guardedFields`. */
export interface GuardedField {
  readonly field: string;
  /** The actions that reading and writing it need. */
  readonly read: string | undefined;
  readonly write: string | undefined;
}

export type FieldUse = 'read' | 'write';

/** Every record type and join table is one, and so is each type that its relations lead to. */
export interface GuardedType extends LinkedType {
  readonly guardedFields: readonly GuardedField[];
  readonly hasSource: boolean;
}

export function guardsOf({ guardedFields }: GuardedType, use: FieldUse): GuardedField[] {
  return guardedFields.filter((guard) => guard[use] !== undefined);
}

/** Each once. */
export function actionsOf(guards: readonly GuardedField[], ...uses: FieldUse[]): string[] {
  return [...new Set(guards.flatMap((guard) => uses.flatMap((use) => guard[use] ?? [])))];
}

/** The type itself, and all that its relations lead to. */
export function typesFrom(type: LinkedType): GuardedType[] {
  const types = new Set([type]);
  for (const each of types) for (const { to } of each.links.values()) types.add(to);
  return [...types] as GuardedType[];
}

/** Kept, since each write asks, and an app may have many related types. */
const knownLinks = new WeakMap<GuardedType, Record<FieldUse | 'any', Link[]>>();

/** The relations through which a field that is guarded for that use can be reached. */
export function linksToGuards(type: GuardedType, use: FieldUse | 'any'): readonly Link[] {
  if (!knownLinks.has(type)) {
    const linksFor = (...uses: FieldUse[]): Link[] =>
      [...type.links.values()].filter(({ to }) =>
        typesFrom(to).some(({ guardedFields }) => actionsOf(guardedFields, ...uses).length > 0),
      );
    knownLinks.set(type, {
      read: linksFor('read'),
      write: linksFor('write'),
      any: linksFor('read', 'write'),
    });
  }
  return knownLinks.get(type)![use];
}

/** The keys that show or set a field: `managerId` is also in the loaded relation `manager`. */
export function keysOfField(type: GuardedType, field: string): string[] {
  const link = [...type.links.values()].find(({ kind, name }) => kind === 'by' && name === field);
  const column = link?.field ?? field;
  const relations = [...type.links.values()].filter(
    (each) => each.kind === 'by' && each.field === column,
  );
  const ofOrm = (type.hasSource && type.table.keysOf?.(column)) || [];
  return [...new Set([field, column, ...relations.map(({ name }) => name), ...ofOrm])];
}

/** The keys under which an ORM may have loaded the related records. Mongoose uses the link itself. */
export function keysOfLink({ kind, name, from, field, to }: Link): string[] {
  if (kind === 'on') return [name];
  const idOfRelation = `.${to.idField}`;
  const relation = field.endsWith(idOfRelation) ? [field.slice(0, -idOfRelation.length)] : [];
  return [name, ...relation, ...keysOfField(from as GuardedType, field)];
}

/** For an `on`, the guards of the link itself. A team's `members` show the `teamId` of each. */
export function guardsOfInverse({ kind, to, relatedField }: Link): GuardedField[] {
  const type = to as GuardedType;
  const guards = kind === 'on' ? guardsOf(type, 'read') : [];
  return guards.filter(({ field }) => keysOfField(type, field).includes(relatedField));
}

/** `base_salary`, `baseSalary` and `_baseSalary` have the same path. */
export function pathOf(key: string): string[] {
  return key.split('.').map(bareName);
}
