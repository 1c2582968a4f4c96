import type { Type } from '@nestjs/common';

/** The keys that a written condition has. Those of `Condition` itself are optional, and left out. */
type FieldsIn<Given> = Given extends object
  ? {
      [Key in Exclude<keyof Given, 'valueOf'>]-?: string extends Key
        ? never
        : Given extends Record<Key, unknown>
          ? Key extends 'anyOf' | 'allOf'
            ? FieldsIn<Extract<Given[Key], readonly unknown[]>[number]>
            : Key
          : never;
    }[Exclude<keyof Given, 'valueOf'>]
  : never;

type FieldsGivenBy<Functions> = Functions extends object
  ? {
      [Name in keyof Functions]: Functions[Name] extends (...args: never) => infer Given
        ? FieldsIn<Awaited<Given>>
        : never;
    }[keyof Functions]
  : never;

type UnknownFields<Each> =
  Each extends Type<infer Instance>
    ? UnknownFields<Instance>
    : Each extends { fields: infer Fields }
      ? Exclude<FieldsGivenBy<Each[keyof Each & ('scopes' | 'limits')]>, keyof Fields>
      : never;

/**
 * Refuses record types whose conditions name a field that their `fields` lack. `implements` cannot
 * find that, since a class's properties get no check for excess keys.
 */
export interface CheckedRecords<Records extends readonly unknown[]> {
  records?: Records &
    (0 extends 1 & Records[number]
      ? unknown
      : [UnknownFields<Records[number]>] extends [never]
        ? unknown
        : { notInFields: UnknownFields<Records[number]> });
}
