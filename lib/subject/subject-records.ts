import type { SubjectGrants } from '../authorization/subject-grants.js';
import { ConfigurationError, quote } from '../errors.js';
import { after, afterAll, type MaybePromise } from '../foundation/maybe-promise.js';
import type { Parts } from '../permissions/parts.js';
import { partsOf, type Permission } from '../permissions/permission.js';
import { limitsFor } from '../records/actions.js';
import { explainRecord, type RecordExplanation } from '../records/explain-record.js';
import { LimitedAccess, type Restriction } from '../records/limited-access.js';
import { PermittedRecords } from '../records/permitted-records.js';
import { GrantedAccess, type RecordAccess } from '../records/record-access.js';
import { RecordCalls } from '../records/record-calls.js';
import { RecordDecision } from '../records/record-decision.js';
import { namesRecord } from '../records/record-question.js';
import type { RecordRule } from '../records/record-rule.js';
import { noRecordsError } from '../records/record-types.js';
import { toRecords } from '../records/records-among.js';
import { readyForList } from '../records/related-decisions.js';
import { KeptDecisions, keyOf } from './kept-decisions.js';
import { subjectContext } from './subject-context.js';
import { SubjectSource } from './subject-source.js';
import { SubjectState } from './subject-state.js';

// Each of these takes a state whose `Subject` has been loaded.

/** `undefined` for a guest in an app with no `guestPermissions`. */
export function recordAccessOf(state: SubjectState): RecordAccess | undefined {
  const { loaded } = state;
  if (!loaded) return undefined;
  if (loaded.records) return loaded.records;
  const { grants } = loaded;
  if (!grants.isRestricted) return (loaded.records = accessOf(state, grants, callsFor(state)));

  // Scopes and limits see the login with all its owner's grants. A limit that keeps contractors out
  // would otherwise let in a contractor's read-only key, which lacks that role.
  const withinLimits = (side: SubjectGrants): RecordAccess => {
    const owner = stateWith(side, state);
    const calls = callsFor(owner);
    const access = (owner.loaded!.records = accessOf(state, side, calls));
    const limits = grants.limitsAsSubjects().map((limit): Restriction => ({
      name: 'limitTo',
      label: "the login's limitTo",
      access: new GrantedAccess(state.records!, limit, calls, access),
      part: 'granted',
    }));
    return new LimitedAccess(access, limits);
  };
  const parents = grants.parents.map((parent): Restriction => ({
    name: 'parent login',
    label: 'what the parent login may do',
    access: withinLimits(parent),
    part: 'condition',
  }));
  const own = withinLimits(grants.owner);
  return (loaded.records = parents.length > 0 ? new LimitedAccess(own, parents) : own);
}

function callsFor({ records, view, tenant }: SubjectState): RecordCalls {
  return new RecordCalls(records!, view!, tenant);
}

function accessOf(
  { records }: SubjectState,
  grants: SubjectGrants,
  calls: RecordCalls,
): GrantedAccess {
  return new GrantedAccess(records!, grants, calls);
}

/** The same call, by a subject that has just these grants. They are loaded already. */
function stateWith(
  grants: SubjectGrants,
  { call, authorizer, reporter, records, view }: SubjectState,
): SubjectState {
  const state = new SubjectState(call, authorizer, reporter, records);
  state.setLogin(grants.login, grants);
  // Only the whole subject catches up with a revocation, and it then builds its sides anew.
  state.mark = Infinity;
  void state.load();
  // By its instance, since the class `Subject` imports this file.
  state.view = new (view!.constructor as new (state: SubjectState) => object)(state);
  return state;
}

/** After an `invalidate`, asks the realms again, and forgets what scopes and limits have said. */
export function catchUp(state: SubjectState): PromiseLike<void> | undefined {
  const { call, authorizer, reporter, records, login, stream } = state;
  // A stream's review does the same, and more.
  if (!login || stream || !records!.settings.revocations.since(state.mark, login.principals))
    return undefined;
  // It is loaded aside, since other code may be using the subject and be unable to wait.
  const again = new SubjectState(call, authorizer, reporter, records);
  again.setLogin(login);
  return after(again.load(), () => {
    // A `runAs` or another catch-up may have come meanwhile, and has then set a later mark.
    if (state.mark < again.mark) state.takeOver(again);
    return undefined;
  });
}

export function permittedRecordsOf<Row extends object>(
  state: SubjectState,
  permission: Permission,
): MaybePromise<PermittedRecords<Row>> {
  if (!state.records) throw noRecordsError();
  const rule = state.records.ruleFor(permission);
  const { call } = state;
  noteAsking(state);
  // A gateway's stream shows itself only with its first value, which this may already have chosen.
  if (call.isHandshake) call.watchStream?.();
  const { guardedFields, links } = rule.type;
  if (guardedFields.length + links.size === 0)
    return after(takeAndKeep(state, rule), (source) => new PermittedRecords<Row>(source));

  // `mask` and `using` cannot wait, so the actions of guarded fields are decided now too.
  return afterAll(
    [rule, ...state.records.fieldRulesOf(rule.type, 'read', 'write')],
    (each) => takeAndKeep(state, each),
    ([source, ...others]) => {
      source!.fields = {
        own: new Map(others.map((each) => [each.rule.action, each])),
        decide: (other) => recordAccessOf(state)?.decide(other) ?? new RecordDecision(),
      };
      return new PermittedRecords<Row>(source!);
    },
  );
}

/** Kept, so that a stream's review can renew it. */
function takeAndKeep(state: SubjectState, rule: RecordRule): MaybePromise<SubjectSource> {
  return after(takeNow(state, rule), (source) => {
    if (state.call.watchStream) {
      state.decisions ??= new KeptDecisions(state.records!.settings.revocations);
      state.decisions.set(rule, source, source.decision);
      // While its scopes ran, its user may have been released and revoked.
      state.decisions.dropOthers(state.userKey);
    }
    return source;
  });
}

export async function explainRecordOf(
  state: SubjectState,
  permission: Permission,
  given: object | null | undefined,
): Promise<RecordExplanation> {
  if (!state.records) throw noRecordsError();
  const rule = state.records.ruleFor(permission);
  const [record] = toRecords([given], 'explainRecord', 'one record');
  noteAsking(state);
  const verdict = await (state.stream ? state.stream.refresh() : catchUp(state));
  const access = record && (verdict ?? true) === true && recordAccessOf(state);
  if (!access) return { permitted: false, related: [] };
  return explainRecord(state.records, access, rule, record);
}

/** A handler may ask a subject of its own making, such as one from `subjectFor`. */
function noteAsking(state: SubjectState): void {
  state.hasAskedForRecords = (subjectContext.getStore() ?? state).hasAskedForRecords = true;
}

/** For a denial's event: the id in the first of the permissions that names a record. */
export function recordIdIn(
  { records }: SubjectState,
  permissions: readonly (Parts | undefined)[],
): string | undefined {
  for (const parts of records ? permissions : []) {
    const type = parts && records!.typeOf(parts);
    const id = type && parts[type.path.length + 1];
    if (typeof id === 'string' && id !== '*') return id;
  }
  return undefined;
}

/** `checkPermissions` stands in for a decorator, but cannot wait for the record that a limit needs. */
export function refuseSkippingLimits({ records }: SubjectState, permission: Permission): void {
  const given = records && partsOf(permission);
  const isBound = typeof permission !== 'string';
  const parts = given && isBound && !records.typeOf(given) ? records.respell(given) : given;
  const type = parts && records!.typeOf(parts);
  // A bound value is an id even if it is "*".
  const hasId = type && parts.length > type.path.length + 1;
  if (!hasId || (!isBound && !namesRecord(type, parts))) return;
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
  rules: readonly RecordRule[],
): MaybePromise<void> {
  return decisions!.renew(rules, { login: again.loaded?.login, mark: again.mark }, (rule) =>
    decide(again, rule),
  );
}

/** In a stream it starts over if a revocation has been reviewed while a scope was running. */
function takeNow(state: SubjectState, rule: RecordRule): MaybePromise<SubjectSource> {
  const { stream } = state;
  if (!stream) {
    const pending = catchUp(state);
    return pending ? pending.then(() => take(state, rule)) : take(state, rule);
  }
  return after(stream.refresh(), (verdict) => {
    if (verdict !== true)
      return new SubjectSource(state, rule, state.loaded?.login, state.mark, new RecordDecision());
    const { revocationCount } = stream;
    return after(take(state, rule), (source) => {
      if (stream.revocationCount !== revocationCount) return takeNow(state, rule);
      return hasMissedRevocation(state, source) ? take(state, rule) : source;
    });
  });
}

/** No review sees the revocation of a user who was released before it, and taken on again after it. */
function hasMissedRevocation(state: SubjectState, { login, mark }: SubjectSource): boolean {
  if (!login || keyOf(login) !== state.userKey) return false;
  return state.records!.settings.revocations.since(mark, login.principals);
}

function take(state: SubjectState, rule: RecordRule): MaybePromise<SubjectSource> {
  // Read first, since `runAs` may be called while a scope is running.
  const { loaded, mark } = state;
  return after(
    decide(state, rule),
    (decision) => new SubjectSource(state, rule, loaded?.login, mark, decision),
  );
}

function decide(state: SubjectState, rule: RecordRule): MaybePromise<RecordDecision> {
  const decision = recordAccessOf(state)?.decide(rule) ?? new RecordDecision();
  if (rule.type.links.size === 0) return decision;
  const user = state.userKey ?? '';
  return after(decision, (each) => readyForList(state.records!, rule.type, each, user));
}
