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

/** The relations through which a guarded field can be reached. */
export function linksToGuards(type: GuardedType, use: FieldUse): Link[] {
  const hasGuards = (each: GuardedType): boolean => guardsOf(each, use).length > 0;
  return [...type.links.values()].filter(({ to }) => typesFrom(to).some(hasGuards));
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

/** `base_salary`, `baseSalary` and `_baseSalary` have the same path. */
export function pathOf(key: string): string[] {
  return key.split('.').map(bareName);
}
