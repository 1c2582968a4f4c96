import type { CompiledType } from './compile-type.js';
import type { RecordDecision } from './record-decision.js';
import type { RecordRule } from './record-rule.js';
import type { RecordsAmong } from './records-among.js';
import type { WarnOnce } from './warn-once.js';

/** What a `PermittedRecords` needs of the call that asked for it. */
export interface PermittedSource {
  readonly rule: RecordRule;
  readonly warn: WarnOnce;
  /** All of the app's. */
  readonly types: readonly CompiledType[];
  isUsed: boolean;
  hasMasked: boolean;
  /** Set by a `@Permitted` that has no `{ masks: false }`. */
  expectsMask: boolean;
  /** In a stream, it follows the subject's grants. `action` is one of the type's guarded fields'. */
  current(action?: string): RecordDecision;
  /** Looks up the relations of these records. The function gives the result, for as long as it holds. */
  among(records: readonly object[]): Promise<() => RecordsAmong>;
  /** Reports a denial, and gives the exception to throw. */
  refuse(why: string, recordId: string | undefined): Error;
  /** Calls back once the handler has given its result, if it ever does. `place` names the handler. */
  afterHandler(callback: (place: string) => void): void;
  /** Runs those callbacks now. */
  endHandler(place: string): void;
}
