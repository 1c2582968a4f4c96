import { Grants } from '../authorization/grants.js';
import type { SubjectGrants } from '../authorization/subject-grants.js';
import { ALL, isIn, NONE, type ConditionTree } from '../conditions/condition-tree.js';
import { toFieldValue, type FieldValue } from '../conditions/field-types.js';
import { after, type MaybePromise } from '../foundation/maybe-promise.js';
import { isWildcard, valuesOf, type Part, type Parts } from '../permissions/parts.js';
import type { PermissionIndex } from '../permissions/permission-index.js';
import { eachOf, jointly, paced, type Steps } from '../realms/pacer.js';
import { actionsOf, limitsFor } from './actions.js';
import { fold, type CompiledType, type Limit, type NamedCondition } from './compile-type.js';

type Ids = readonly FieldValue[];

/** The ids that one index's grants spell out, with no scope and with each that it has a grant for. */
interface NamedIds {
  readonly plain: Ids;
  readonly scoped: ReadonlyMap<NamedCondition, Ids>;
}

/** What the grants say, as conditions on the id alone. */
export interface GrantedIds {
  /** For the records that need no scope. */
  readonly plain: ConditionTree;
  /** For those in each scope that is held. */
  readonly scoped: readonly ConditionTree[];
  /** Those scopes, in the same order, and then the limits. Empty if nothing is granted. */
  readonly needed: readonly NamedCondition[];
}

interface Known {
  readonly answers: readonly unknown[];
  ids: MaybePromise<GrantedIds>;
}

const NO_IDS: Ids = [];

/**
 * One action on one type. The realms vote alike on all ids that no grant spells out, so asking about
 * `*` and about each id that one does gives what single checks would, under any strategy.
 */
export class RecordRule {
  /** As it was asked for. */
  readonly action: string;
  readonly actions: readonly string[];
  readonly limits: readonly Limit[];
  readonly permission: string;
  private readonly named = new WeakMap<PermissionIndex, () => Steps<NamedIds>>();
  private readonly known = new WeakMap<Grants, Known>();

  /** `prefix` is the type's name and the action. */
  constructor(
    readonly type: CompiledType,
    private readonly prefix: Parts,
  ) {
    this.action = String(prefix.at(-1));
    this.actions = actionsOf(type, prefix.at(-1)!);
    this.limits = limitsFor(type, prefix.at(-1)!);
    this.permission = prefix.join(':');
  }

  /** What `grantedTo` gave for these very answers of the realms, which a reload replaces. */
  recall({ answers }: SubjectGrants): MaybePromise<GrantedIds> | undefined {
    const known = this.known.get(answers.findLast(isGrants)!);
    return known?.answers.every((answer, place) => answer === answers[place])
      ? known.ids
      : undefined;
  }

  /** Every realm must be loaded. Fails if one that failed could change the answer. */
  grantedTo(subject: SubjectGrants): MaybePromise<GrantedIds> {
    const known: Known = { answers: [...subject.answers], ids: paced(this.ask(subject)) };
    const key = subject.answers.findLast(isGrants);
    if (key) this.known.set(key, known);
    return after(known.ids, (ids) => (known.ids = ids));
  }

  /** Whether a grant could give any record at all. No scope is run. */
  isGrantedTo(subject: SubjectGrants): MaybePromise<boolean> {
    const ids = this.recall(subject) ?? this.grantedTo(subject);
    return after(ids, ({ plain, scoped }) => plain !== NONE || scoped.length > 0);
  }

  private *ask(subject: SubjectGrants): Steps<GrantedIds> {
    const holds = (...rest: string[]): boolean => subject.holdsLoaded([...this.prefix, ...rest]);
    const holdsId = (id: FieldValue): boolean => holds(String(id));
    const named = yield* this.namedIn(subject);
    const holdsOthers = holds('*');
    const [permitted, denied] = yield* sortPlain(named, holdsId);
    const plain = this.toCondition(holdsOthers, permitted, denied);
    if (plain === ALL) return { plain, scoped: [], needed: this.limits };

    const scoped = new Map<NamedCondition, ConditionTree>();
    for (const scope of this.type.scopes.values()) {
      if (!named.some((each) => each.scoped.has(scope))) continue;
      // Where all realms must agree, one may grant the id and another the scope.
      const lists = [denied, ...named.map((each) => each.scoped.get(scope) ?? NO_IDS)];
      const [, candidates] = yield* sort(yield* union(lists), holdsId);
      const [inScope, others] = yield* sort(candidates, (id) => holds(String(id), scope.name));
      const ids = this.toCondition(!holdsOthers && holds('*', scope.name), inScope, others);
      if (ids !== NONE) scoped.set(scope, ids);
    }
    const limits = plain === NONE && scoped.size === 0 ? [] : this.limits;
    return { plain, scoped: [...scoped.values()], needed: [...scoped.keys(), ...limits] };
  }

  private toCondition(holdsOthers: boolean, permitted: Ids, denied: Ids): ConditionTree {
    const { idField: field, idType: type, caseSensitive } = this.type;
    if (holdsOthers && denied.length === 0) return ALL;
    // Where case is ignored, a denied id has more spellings than a list can keep out.
    if (!holdsOthers || (type === 'string' && !caseSensitive)) return isIn(field, type, permitted);
    return { op: 'notIn', field, type, values: denied };
  }

  private *namedIn(subject: SubjectGrants): Steps<NamedIds[]> {
    const all: NamedIds[] = [];
    for (const { index } of subject.loadedGrants().flatMap((grants) => grants.sources)) {
      let named = this.named.get(index);
      if (!named) this.named.set(index, (named = jointly(this.read(index))));
      all.push(yield* named());
    }
    return all;
  }

  private *read(index: PermissionIndex): Steps<NamedIds> {
    const plain = new Set<FieldValue>();
    const scoped = new Map<NamedCondition, Set<FieldValue>>();
    for (const grant of index.grants(this.prefix)) {
      yield timeToRead(grant);
      const behind = index.behind(this.prefix, grant);
      if (!behind) continue;
      const [id = '*', scopes = '*', ...rest] = behind;
      if (!rest.every(isWildcard)) continue;
      if (isWildcard(scopes)) this.addIds(id, plain);
      for (const name of isWildcard(scopes) ? [] : valuesOf(scopes)) {
        const scope = this.type.scopes.get(fold(name, this.type));
        if (scope) scoped.set(scope, this.addIds(id, scoped.get(scope) ?? new Set()));
      }
    }
    return {
      plain: [...plain],
      scoped: new Map([...scoped].map(([scope, ids]) => [scope, [...ids]])),
    };
  }

  private addIds(part: Part, ids: Set<FieldValue>): Set<FieldValue> {
    const { type } = this;
    for (const text of isWildcard(part) ? [] : valuesOf(part)) {
      const id = toFieldValue(type.idType, text);
      if (id !== undefined && fold(String(id), type) === fold(text, type)) ids.add(id);
    }
    return ids;
  }
}

function isGrants(answer: unknown): answer is Grants {
  return answer instanceof Grants;
}

function* sortPlain(
  named: readonly NamedIds[],
  holds: (id: FieldValue) => boolean,
): Steps<[Ids, Ids]> {
  const lists = named.map(({ plain }) => plain).filter((ids) => ids.length > 0);
  if (lists.length !== 1) return yield* sort(yield* union(lists), holds);
  // The ids of a single index all get the same votes.
  const ids = lists[0]!;
  return holds(ids[0]!) ? [ids, NO_IDS] : [NO_IDS, ids];
}

/** Into those that are held and those that are not. */
function* sort(ids: Ids, holds: (id: FieldValue) => boolean): Steps<[Ids, Ids]> {
  const sorted: [FieldValue[], FieldValue[]] = [[], []];
  for (const id of ids) {
    sorted[holds(id) ? 0 : 1].push(id);
    yield 1;
  }
  return sorted;
}

function* union(lists: readonly Ids[]): Steps<Ids> {
  const all = new Set<FieldValue>();
  for (const ids of lists) yield* eachOf(ids, (id) => all.add(id));
  return [...all];
}

/** In the µs of a `Pacer`. */
export function timeToRead(grant: string): number {
  return 1 + grant.length / 12;
}
