import type { FieldType } from '../conditions/field-types.js';
import type { Asked, GivenCondition, Paths } from '../conditions/condition.js';
import type { MaybePromise } from '../foundation/maybe-promise.js';
import type { Subject } from './subject.js';

/** `asked` is always given. It is a rest parameter so that a test may call a scope without it. */
type Conditions<Given> = Readonly<
  Record<string, (subject: Subject, ...asked: Asked[]) => MaybePromise<Given>>
>;

/** What scopes such as the `own` of `doc:edit:*:own` mean for one kind of record. */
export interface RecordType<Row extends object = Record<string, unknown>> {
  /** The start of its permissions, such as `doc` or `system:user`. */
  readonly name: string;
  /** The id, and each field that a scope or limit names. */
  readonly fields:
    | { readonly [Field in keyof Row]?: FieldType }
    | { readonly [Field in keyof Row | Paths<Row>]?: FieldType };
  /** Default: `'id'`. */
  readonly idField?: string;
  /** Limits every action to the subject's tenant. With the `tenant` option, name it or say `false`. */
  readonly tenantField?: string | false;
  /** Each runs only for a subject who holds a grant for it. */
  readonly scopes?: Conditions<GivenCondition<Row>>;
  /** By action, as in `'edit,delete'`, or `'*'`. They hold for everyone, a holder of `*` too. */
  readonly limits?: Conditions<GivenCondition<Row>>;
  /** For a requirement that ends in an id. The id has the type that `fields` gives it. */
  load?(id: string | number | bigint): MaybePromise<Partial<Row> | null | undefined>;
}

/** A record type of any rows, as the options take it. Its class has been checked against its own. */
export interface AnyRecordType {
  readonly name: string;
  readonly fields: Readonly<Record<string, FieldType | undefined>>;
  readonly idField?: string;
  readonly tenantField?: string | false;
  readonly scopes?: Conditions<object | boolean>;
  readonly limits?: AnyRecordType['scopes'];
  load?(id: string | number | bigint): unknown;
}
