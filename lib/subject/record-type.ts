import type { FieldType } from '../conditions/field-types.js';
import type { Asked, Condition } from '../conditions/read-condition.js';
import type { MaybePromise } from '../foundation/maybe-promise.js';
import type { Subject } from './subject.js';

/** `asked` is always given. It is a rest parameter so that a test may call a scope without it. */
type Conditions<Given> = Readonly<
  Record<string, (subject: Subject, ...asked: Asked[]) => MaybePromise<Given | boolean>>
>;

/** The names of the properties in a row's embedded objects, such as `audit.createdBy`. */
type Paths<Row, Depth extends 1 | 2 = 2> = {
  [Key in keyof Row & string]: NonNullable<Row[Key]> extends infer Inner extends object
    ? Inner extends Date | readonly unknown[]
      ? never
      : `${Key}.${(keyof Inner & string) | (Depth extends 2 ? Paths<Inner, 1> : never)}`
    : never;
}[keyof Row & string];

type WithPaths<Row> = Row & Record<Paths<Row>, unknown>;
type FieldTypes<Row> = { readonly [Field in keyof Row]?: FieldType };

/** What scopes such as the `own` of `doc:edit:*:own` mean for one kind of record. */
export interface RecordType<Row extends object = Record<string, unknown>> {
  /** The start of its permissions, such as `doc` or `system:user`. */
  readonly name: string;
  /** The id, and each field that a scope or limit names. */
  readonly fields: FieldTypes<Row> | FieldTypes<WithPaths<Row>>;
  /** Default: `'id'`. */
  readonly idField?: string;
  /** Limits every action to the subject's tenant. With the `tenant` option, name it or say `false`. */
  readonly tenantField?: string | false;
  /** Each runs only for a subject who holds a grant for it. */
  readonly scopes?: Conditions<Condition<Row> | Condition<WithPaths<Row>>>;
  /** By action, as in `'edit,delete'`, or `'*'`. They hold for everyone, a holder of `*` too. */
  readonly limits?: RecordType<Row>['scopes'];
  /** For a requirement that ends in an id. The id has the type that `fields` gives it. */
  load?(id: string | number | bigint): MaybePromise<Partial<Row> | null | undefined>;
}

/** A record type of any rows, as the options take it. Its class has been checked against its own. */
export interface AnyRecordType {
  readonly name: string;
  readonly fields: Readonly<Record<string, FieldType | undefined>>;
  readonly idField?: string;
  readonly tenantField?: string | false;
  readonly scopes?: Conditions<object>;
  readonly limits?: AnyRecordType['scopes'];
  load?(id: string | number | bigint): unknown;
}
