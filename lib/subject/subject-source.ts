import { NONE } from '../conditions/condition-tree.js';
import { ConfigurationError, quote, UnavailableError } from '../errors.js';
import type { Login } from '../identity/login.js';
import type { PermittedSource } from '../records/permitted-records.js';
import { RecordDecision } from '../records/record-decision.js';
import type { RecordRule } from '../records/record-rule.js';
import { keysAmong, RecordsAmong } from '../records/records-among.js';
import { answersAmong } from '../records/related-decisions.js';
import type { WarnOnce } from '../records/warn-once.js';
import { keyOf, type DecidedFor } from './kept-decisions.js';
import type { SubjectState } from './subject-state.js';
import { deny } from './verdict.js';

/** A job may make filters for ever, and has no handler whose end would free their callbacks. */
const MAX_CALLBACKS = 100;
/** In a stream, no review can look up the related rows again for records that the app has kept. */
const AMONG_LASTS = 1000;

/** Ties a `PermittedRecords` to the call of the subject that asked for it. */
export class SubjectSource implements PermittedSource, DecidedFor {
  isUsed = false;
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

  current(): RecordDecision {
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
    const answers = await state.translating(() =>
      answersAmong(state.records!, type, decision, records),
    );
    const found = new RecordsAmong(type, keys, decision, answers);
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
