import type { FieldType } from '../conditions/field-types.js';
import type { Asked, GivenCondition, Paths } from '../conditions/condition.js';
import type { RecordSource } from '../conditions/rule-tree.js';
import type { MaybePromise } from '../foundation/maybe-promise.js';
import type { Subject } from './subject.js';

/** `asked` is always given. It is a rest parameter so that a test may call a scope without it. */
type Conditions<Given> = Readonly<
  Record<string, (subject: Subject, ...asked: Asked[]) => MaybePromise<Given>>
>;

/** `by` is a field of this record that holds the other's id. `on` is a field of theirs that holds this id. */
type Relations = Readonly<
  Record<
    string,
    | { readonly type: string; readonly by: string; readonly on?: undefined }
    | { readonly type: string; readonly on: string; readonly by?: undefined }
  >
>;

/** The actions that reading and writing a field need on its record, such as `readSalary`. */
interface FieldActions {
  readonly read?: string;
  readonly write?: string;
}

/** What scopes such as the `own` of `doc:edit:*:own` mean for one kind of record. */
export interface RecordType<Row extends object = Record<string, unknown>> {
  /** The start of its permissions, such as `doc` or `system:user`. */
  readonly name: string;
  /** The id, and each field that a scope or limit names. */
  readonly fields:
    | { readonly [Field in keyof Row]?: FieldType }
    | { readonly [Field in keyof Row | Paths<Row>]?: FieldType };
  /** Default: `'id'`. A join table with no id sets it to `false`. */
  readonly idField?: string | false;
  /** Where the rows are, such as `fromTypeOrm(repository)`. It stands in for `load`. */
  readonly recordSource?: RecordSource;
  /** The relations that a scope or limit may follow. Both ends need a `recordSource`. */
  readonly related?: Relations;
  /** Limits every action to the subject's tenant. With the `tenant` option, name it or say `false`. */
  readonly tenantField?: string | false;
  /** Each runs only for a subject who holds a grant for it. */
  readonly scopes?: Conditions<GivenCondition<Row>>;
  /** By action, as in `'edit,delete'`, or `'*'`. They hold for everyone, a holder of `*` too. */
  readonly limits?: Conditions<GivenCondition<Row>>;
  /** For `mask`, `using`, `checkNew` and `checkChange`. A field here need not be in `fields`. */
  readonly guardedFields?: { readonly [Field in keyof Row | Paths<Row>]?: FieldActions };
  /** For a requirement that ends in an id. The id has the type that `fields` gives it. */
  load?(id: string | number | bigint): MaybePromise<Partial<Row> | null | undefined>;
}

/** A record type of any rows, as the options take it. Its class has been checked against its own. */
export interface AnyRecordType {
  readonly name: string;
  readonly fields: Readonly<Record<string, FieldType | undefined>>;
  readonly idField?: string | false;
  readonly recordSource?: RecordSource;
  readonly related?: Relations;
  readonly tenantField?: string | false;
  readonly scopes?: Conditions<object | boolean>;
  readonly limits?: AnyRecordType['scopes'];
  readonly guardedFields?: Readonly<Record<string, FieldActions | undefined>>;
  load?(id: string | number | bigint): unknown;
}
