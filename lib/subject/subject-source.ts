import { NONE } from '../conditions/condition-tree.js';
import { ConfigurationError, quote, UnavailableError } from '../errors.js';
import { withLoadedRecords } from '../fields/loaded-records.js';
import type { MaybePromise } from '../foundation/maybe-promise.js';
import type { Login } from '../identity/login.js';
import type { CompiledType } from '../records/compile-type.js';
import type { PermittedSource } from '../records/permitted-source.js';
import { RecordDecision } from '../records/record-decision.js';
import type { RecordRule } from '../records/record-rule.js';
import { keysAmong, RecordsAmong, type FieldsAmong } from '../records/records-among.js';
import { answersAmong } from '../records/related-decisions.js';
import type { WarnOnce } from '../records/warn-once.js';
import { keyOf, type DecidedFor } from './kept-decisions.js';
import type { SubjectState } from './subject-state.js';
import { deny } from './verdict.js';

/** A job may make filters for ever, and has no handler whose end would free their callbacks. */
const MAX_CALLBACKS = 100;
/** In a stream, no review can look up the related rows again for records that the app has kept. */
const AMONG_LASTS = 1000;

/** What the sources of one `permittedRecords` need to decide about guarded fields. */
export interface FieldSources {
  /** For each action that the type's own guarded fields need. */
  readonly own: ReadonlyMap<string, SubjectSource>;
  /** For those of a related type, by the grants of whoever the subject is now. */
  decide(rule: RecordRule): MaybePromise<RecordDecision>;
}

/** Ties a `PermittedRecords` to the call of the subject that asked for it. */
export class SubjectSource implements PermittedSource, DecidedFor {
  isUsed = false;
  hasMasked = false;
  expectsMask = false;
  /** Set if the type has guarded fields or relations. */
  fields: FieldSources | undefined = undefined;
  private callbacks: ((place: string) => void)[] | undefined = undefined;

  constructor(
    private readonly state: SubjectState,
    readonly rule: RecordRule,
    readonly login: Login | undefined,
    readonly mark: number,
    readonly decision: RecordDecision,
  ) {}

  get warn(): WarnOnce {
    return this.state.records!.warn;
  }

  get types(): readonly CompiledType[] {
    return this.state.records!.list();
  }

  current(action?: string): RecordDecision {
    if (action !== undefined) return this.fields!.own.get(action)!.current();
    const { state, rule } = this;
    if (!state.stream) return this.decision;
    if (state.settledVerdict() !== true) return new RecordDecision();
    return state.decisions!.get(rule, keyOf(this.login), state.userKey);
  }

  async among(records: readonly object[]): Promise<() => RecordsAmong> {
    const { state, rule } = this;
    const { type } = rule;
    const keys = keysAmong(type, records);
    if (state.stream) await state.translating(() => state.stream!.refresh());
    const decision = this.current();
    const [user, revocations] = [state.userKey, state.stream?.revocationCount ?? 0];
    const [answers, fields] = await state.translating(() =>
      Promise.all([
        answersAmong(state.records!, type, decision, records),
        this.fieldsAmong(records),
      ]),
    );
    const found = new RecordsAmong(type, keys, decision, answers, fields);
    const foundAt = performance.now();
    return () => {
      if (!state.stream) return found;
      if (performance.now() - foundAt > AMONG_LASTS) {
        throw new ConfigurationError(
          `In a stream or a socket's message, the result of among() for ${quote(rule.permission)} lasts a second. Await among() again for each event.`,
        );
      }
      if (this.current().condition === NONE) return new RecordsAmong(type, keys);
      if (user === state.userKey && revocations === state.stream.revocationCount) return found;
      throw state.translate(new UnavailableError("The stream's user has changed since among()."));
    };
  }

  /** One look-up for each type that has guarded fields, of these records and those loaded with them. */
  private async fieldsAmong(records: readonly object[]): Promise<FieldsAmong | undefined> {
    if (!this.fields) return undefined;
    const groups = [...withLoadedRecords(this.rule.type, records)].flatMap(([type, found]) =>
      type.guardedFields.length > 0 ? { type: type as CompiledType, found: [...found] } : [],
    );
    const entries = groups.map(
      async ({ type, found }) => [type, await this.actionsAmong(type, found)] as const,
    );
    return new Map(await Promise.all(entries));
  }

  private async actionsAmong(
    type: CompiledType,
    records: readonly object[],
  ): Promise<Map<string, RecordsAmong>> {
    const types = this.state.records!;
    const isOwn = type === this.rule.type;
    const rules = isOwn
      ? types.fieldRulesOf(type, 'read', 'write')
      : types.fieldRulesOf(type, 'read');
    // After a `runAs` or its release, the present user's grants must not open another's records.
    const isSameUser = keyOf(this.login) === this.state.userKey;
    const decide = async (rule: RecordRule): Promise<RecordDecision> => {
      if (isOwn) return this.current(rule.action);
      return isSameUser ? this.fields!.decide(rule) : new RecordDecision();
    };
    const decisions = await Promise.all(rules.map(decide));
    const condition = { op: 'and', of: decisions.map((each) => each.condition) } as const;
    const answers = await answersAmong(types, type, { condition }, records);
    const keys = keysAmong(type, records);
    return new Map(
      rules.map(({ action }, place) => [
        action,
        new RecordsAmong(type, keys, decisions[place], answers),
      ]),
    );
  }

  refuse(why: string, recordId: string | undefined): Error {
    const { state, rule } = this;
    const reason = `permittedRecords(${quote(rule.permission)}), where ${why}`;
    return state.refuse(deny(state.loaded?.login, reason, recordId));
  }

  afterHandler(callback: (place: string) => void): void {
    const { call, stream } = this.state;
    // A stream asks anew for each event. A socket's every message counts as one until it is answered.
    if (stream && !call.isHandshake) return;
    if (!this.callbacks) call.onSuccess?.((place) => this.endHandler(place));
    this.callbacks ??= [];
    if (this.callbacks.length < MAX_CALLBACKS) this.callbacks.push(callback);
  }

  endHandler(place: string): void {
    this.callbacks?.splice(0).forEach((callback) => callback(place));
  }
}
