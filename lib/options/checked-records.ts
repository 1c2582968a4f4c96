import type { Type } from '@nestjs/common';

type InstanceOf<Each> = Each extends Type<infer Instance> ? Instance : Each;

type RelationsOf<Each> = Each extends { related?: infer Related } ? NonNullable<Related> : object;

/** The type that a relation leads to. It is known only if `related` has `as const`. */
type TargetOf<Relation, All> = Relation extends { type: infer Name }
  ? string extends Name
    ? never
    : Extract<All, { name: Name }>
  : never;

/** The keys that a written condition has and its type lacks. Those of `Condition` itself are optional, and left out. */
type UnknownIn<Given, Each, All> = Given extends object
  ? {
      [Key in Exclude<keyof Given, 'valueOf'>]-?: string extends Key
        ? never
        : Given extends Record<Key, unknown>
          ? UnknownAt<Key, Given[Key], Each, All>
          : never;
    }[Exclude<keyof Given, 'valueOf'>]
  : never;

type UnknownAt<Key, Value, Each, All> = Each extends { fields: infer Fields }
  ? Key extends keyof Fields | 'permits'
    ? never
    : Key extends 'anyOf' | 'allOf'
      ? UnknownIn<Extract<Value, readonly unknown[]>[number], Each, All>
      : Key extends keyof RelationsOf<Each>
        ? UnknownIn<
            Value[keyof Value & ('some' | 'none')],
            TargetOf<RelationsOf<Each>[Key], All>,
            All
          >
        : Key
  : never;

type UnknownInFunctions<Functions, Each, All> = Functions extends object
  ? {
      [Name in keyof Functions]: Functions[Name] extends (...args: never) => infer Given
        ? UnknownIn<Awaited<Given>, Each, All>
        : never;
    }[keyof Functions]
  : never;

type UnknownLink<Relation, Each, All> = Relation extends { by: infer Field extends string }
  ? Missing<Field, Each>
  : Relation extends { on: infer Field extends string }
    ? Missing<Field, TargetOf<Relation, All>>
    : never;

type Missing<Field, Each> = string extends Field
  ? never
  : Each extends { fields: infer Fields }
    ? Exclude<Field, keyof Fields>
    : never;

type UnknownFields<Each, All = Each> = Each extends { fields: unknown }
  ? | UnknownInFunctions<Each[keyof Each & ('scopes' | 'limits')], Each, All>
    | UnknownLink<RelationsOf<Each>[keyof RelationsOf<Each>], Each, All>
  : never;

/**
 * Refuses record types whose conditions or relations name a field that their `fields` lack.
 * `implements` cannot find that, since a class's properties get no check for excess keys.
 */
export interface CheckedRecords<Records extends readonly unknown[]> {
  records?: Records &
    (0 extends 1 & Records[number]
      ? unknown
      : [UnknownFields<InstanceOf<Records[number]>>] extends [never]
        ? unknown
        : { notInFields: UnknownFields<InstanceOf<Records[number]>> });
}
