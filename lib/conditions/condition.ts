import type { IdObject } from '../foundation/id-text.js';

// The types of a condition as an app writes it.

/** It is converted to the field's type. `null` and `undefined` make their comparison false. */
type Value = string | number | bigint | boolean | Date | IdObject | null | undefined;

interface Operators {
  readonly in?: (Iterable<Value> & object) | null;
  readonly notIn?: (Iterable<Value> & object) | null;
  readonly ne?: Value;
  readonly lt?: Value;
  readonly lte?: Value;
  readonly gt?: Value;
  readonly gte?: Value;
  readonly isNull?: boolean;
}

/** Every key must hold. `true` is every record, and `false` is none. */
export type Condition<Row> = { readonly [Field in keyof Row]?: Value | Operators } & {
  readonly anyOf?: readonly Condition<Row>[];
  /** A field of that name wins. */
  readonly allOf?: readonly Condition<Row>[] | Value | Operators;
  /** Through this `true` and `false` fit the type, while programs can still read it as an object's. */
  valueOf?(): boolean | object;
};

/** What a scope or limit says about a relation. `forRoot` checks the fields inside it. */
interface OnRelation {
  readonly some?: object | boolean;
  readonly none?: object | boolean;
  readonly permits?: string | null;
  /** An array has a `some` too. */
  readonly length?: never;
}

/** To annotate a scope or limit that names relations, as in `RelatedCondition<Doc, 'folder' | 'shares'>`. */
export type RelatedCondition<Row, Relation extends string = never> = {
  readonly [Field in Exclude<keyof Row, Relation>]?: Value | Operators;
} & { readonly [Name in Relation]?: OnRelation } & {
  readonly anyOf?: readonly RelatedCondition<Row, Relation>[];
  readonly allOf?: readonly RelatedCondition<Row, Relation>[];
  readonly permits?: string | null;
  valueOf?(): boolean | object;
};

/** What a scope or limit may give. `Condition` has less, so that generic code can still cast to it. */
export type GivenCondition<Row> = Condition<Row> | WithPaths<Row> | UntypedFlag<Row> | OnRelations;

/** The names of the relations are not known here, so this is for a condition that names no field. */
type OnRelations = Readonly<Record<string, OnRelation | undefined>>;

type WithPaths<Row> = {
  readonly [Field in keyof Row | Paths<Row>]?: Value | Operators | OnRelation;
} & {
  readonly permits?: string | null;
  readonly anyOf?: readonly GivenCondition<Row>[];
  readonly allOf?: readonly GivenCondition<Row>[];
};

/** The names of the properties in a row's embedded objects, such as `audit.createdBy`. */
export type Paths<Row> = {
  [Key in keyof Row & string]: `${Key}.${Named<keyof NonNullable<Row[Key]>>}`;
}[keyof Row & string];

/** An object that may have any key, such as a JSON column, has no paths. */
type Named<Key> = string extends Key ? never : Key & string;

/**
 * `true` and `false` for a row that may have any key, which `valueOf` does not cover, and else `never`.
 * As a conditional type it would keep a `RecordType<Doc>` from being a `RecordType`.
 */
type UntypedFlag<Row> = Record<keyof Row & '*', { valueOf(): boolean }>[keyof Row & '*'];

/** The second argument of a scope or limit. */
export interface Asked {
  /** Such as `edit`. A function that reads it runs once for each action. */
  readonly action: string;
}
