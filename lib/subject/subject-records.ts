import type { SubjectGrants } from '../authorization/subject-grants.js';
import { ConfigurationError, quote } from '../errors.js';
import { after, afterAll, type MaybePromise } from '../foundation/maybe-promise.js';
import { partsOf, type Permission } from '../permissions/permission.js';
import { limitsFor } from '../records/compile-type.js';
import { LimitedAccess } from '../records/limited-access.js';
import { PermittedRecords } from '../records/permitted-records.js';
import { GrantedAccess, type RecordAccess } from '../records/record-access.js';
import { RecordCalls } from '../records/record-calls.js';
import { RecordDecision } from '../records/record-decision.js';
import { namesRecord } from '../records/record-question.js';
import type { RecordRule } from '../records/record-rule.js';
import { noRecordsError } from '../records/record-types.js';
import { SubjectState } from './subject-state.js';
import { deny } from './verdict.js';

// Each of these takes a state whose `Subject` has been loaded.

/** `undefined` for a guest. */
export function recordAccessOf(state: SubjectState): RecordAccess | undefined {
  const { loaded, records } = state;
  if (!loaded) return undefined;
  if (loaded.records) return loaded.records;
  const owner = loaded.grants.limits.length > 0 ? ownerOf(state) : state;
  const calls = new RecordCalls(records!.settings, owner.view!, loaded.login.principals.tenant);
  const accessBy = (grants: SubjectGrants): RecordAccess =>
    new GrantedAccess(records!, grants, calls);
  const granted = (owner.loaded!.records = accessBy(owner.loaded!.grants));
  if (owner === state) return granted;
  const limits = loaded.grants.limitsAsSubjects().map(accessBy);
  return (loaded.records = new LimitedAccess(granted, limits));
}

/**
 * Scopes and limits see a limited login with all its owner's grants. A limit that keeps contractors
 * out would otherwise let in a contractor's key, which lacks that role.
 */
function ownerOf({
  call,
  authorizer,
  reporter,
  records,
  loaded,
  view,
}: SubjectState): SubjectState {
  const owner = new SubjectState(call, authorizer, reporter, records);
  owner.setLogin(loaded!.login, loaded!.grants.owner);
  void owner.load();
  // By its instance, since the class `Subject` imports this file.
  owner.view = new (view!.constructor as new (state: SubjectState) => object)(owner);
  return owner;
}

export function permittedRecordsOf<Row extends object>(
  state: SubjectState,
  permission: Permission,
): MaybePromise<PermittedRecords<Row>> {
  if (!state.records) throw noRecordsError();
  const rule = state.records.ruleFor(permission);
  const { call } = state;
  // A gateway's stream shows itself only with its first value, which this may already have chosen.
  if (call.isHandshake) call.watchStream?.();
  return after(decideNow(state, rule), (decision) => {
    if (call.watchStream) (state.decisions ??= new Map()).set(rule, decision);
    return new PermittedRecords<Row>({
      rule,
      isUsed: false,
      current() {
        if (!state.stream) return decision;
        return state.settledVerdict() === true ? state.decisions!.get(rule)! : new RecordDecision();
      },
      refuse(why) {
        const reason = `permittedRecords(${quote(rule.permission)}), where ${why}`;
        return state.refuse(deny(state.loaded?.login, reason));
      },
    });
  });
}

/** `checkPermissions` stands in for a decorator, but cannot wait for the record that a limit needs. */
export function refuseSkippingLimits({ records }: SubjectState, permission: Permission): void {
  const parts = records && partsOf(permission);
  const type = parts && records.typeOf(parts);
  // A bound value is an id even if it is "*".
  const hasId = type && parts.length > type.path.length + 1;
  if (!hasId || (typeof permission === 'string' && !namesRecord(type, parts))) return;
  const action = parts[type.path.length]!;
  const [limit] = limitsFor(type, action);
  if (!limit) return;
  throw new ConfigurationError(
    `checkPermissions cannot keep a ${quote(type.name)} within ${limit.label}. Use (await subject.permittedRecords(${quote(`${type.name}:${String(action)}`)})).check(record).`,
  );
}

/** Gives the `PermittedRecords` that a stream holds what its subject, as seen `again`, may do now. */
export function renewDecisions(
  { decisions }: SubjectState,
  again: SubjectState,
): MaybePromise<void> {
  const rules = [...decisions!.keys()];
  return afterAll(
    rules,
    (rule) => decide(again, rule),
    (renewed) => rules.forEach((rule, place) => decisions!.set(rule, renewed[place]!)),
  );
}

/** In a stream it starts over if a revocation has been reviewed while a scope was running. */
function decideNow(state: SubjectState, rule: RecordRule): MaybePromise<RecordDecision> {
  const { stream } = state;
  if (!stream) return decide(state, rule);
  return after(stream.refresh(), (verdict) => {
    if (verdict !== true) return new RecordDecision();
    const { revocationCount } = stream;
    return after(decide(state, rule), (decision) =>
      stream.revocationCount === revocationCount ? decision : decideNow(state, rule),
    );
  });
}

function decide(state: SubjectState, rule: RecordRule): MaybePromise<RecordDecision> {
  return recordAccessOf(state)?.decide(rule) ?? new RecordDecision();
}
