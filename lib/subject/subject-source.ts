import { quote } from '../errors.js';
import type { Login } from '../identity/login.js';
import type { RecordSource } from '../records/permitted-records.js';
import { RecordDecision } from '../records/record-decision.js';
import type { RecordRule } from '../records/record-rule.js';
import type { WarnOnce } from '../records/warn-once.js';
import { keyOf, type DecidedFor } from './kept-decisions.js';
import type { SubjectState } from './subject-state.js';
import { deny } from './verdict.js';

/** A job may make filters for ever, and has no handler whose end would free their callbacks. */
const MAX_CALLBACKS = 100;

/** Ties a `PermittedRecords` to the call of the subject that asked for it. */
export class SubjectSource implements RecordSource, DecidedFor {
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
