import { explain, type GrantOrigin } from '../authorization/explanation.js';
import { allOf, type ConditionTree } from '../conditions/condition-tree.js';
import type { FieldValue } from '../conditions/field-types.js';
import { RecordMatcher } from '../conditions/record-matcher.js';
import {
  deepNodesOf,
  relatedNodesOf,
  replaceRelated,
  type Exists,
  type LinkedType,
  type Permits,
  type RuleTree,
} from '../conditions/rule-tree.js';
import { oneOf, valuesIn } from '../related/linked-values.js';
import { NarrowLookup } from '../related/narrow-lookup.js';
import type { Keys } from '../related/tables.js';
import type { CompiledType } from './compile-type.js';
import { askSources } from './failures.js';
import { permissionOf, type Place } from './permits.js';
import type { GrantedAccess, RecordAccess } from './record-access.js';
import type { RecordRule } from './record-rule.js';
import type { RecordTypes } from './record-types.js';
import { answersAmong, withAnswers } from './related-decisions.js';

interface Reason {
  permitted: boolean;
  /** If it is permitted, the grant that does it. */
  grant?: GrantOrigin;
  /** The scope that this grant needs, if it needs one. */
  scope?: string;
  /** If a limit refuses it: its key in `limits`, or `tenantField`, `limitTo` or `parent login`. */
  limit?: string;
}

/** With `action` and a reason, if the rule asked what the subject may do to it. */
interface RelatedRecord extends Partial<Reason> {
  /** Unset for another action on the same record. */
  relation?: string;
  type: string;
  /** Unset for a row of a join table. */
  id?: FieldValue;
  action?: string;
}

export interface RecordExplanation extends Reason {
  /** In the order in which the rule leads to them, from the record outwards. */
  related: RelatedRecord[];
}

/** A record under test. A related one is known only by its id and links. */
interface Tested {
  readonly type: LinkedType;
  readonly record: object;
  readonly isStored: boolean;
  readonly place: Place;
  /** The questions that have led here. One that comes up again is a cycle in the data. */
  readonly open: readonly string[];
}

const MAX_VISITS = 100;
const MAX_ROWS_OF_RELATION = 10;

export async function explainRecord(
  types: RecordTypes,
  access: RecordAccess,
  { type, action }: RecordRule,
  record: object,
): Promise<RecordExplanation> {
  const whole = await access.decide(types.ruleOf(type, action));
  const decision = withAnswers(whole, await answersAmong(types, type, whole, [record]));
  const permitted = decision.includes(record);
  const place = { permission: undefined, isLimit: false };
  const tested = { type, record, isStored: false, place, open: [] };
  const owners = await askSources(types.settings, type, (tables) =>
    new Explainer(types, access.base, new NarrowLookup(tables)).explain(action, tested),
  );
  if (owners?.permitted === permitted) return owners;
  const limit = permitted ? undefined : decision.limitAgainst(record)?.name;
  return { permitted, ...(limit && { limit }), related: [] };
}

/** Retraces a decision by the rules as they were written. `undefined` means a way that leads in a circle. */
class Explainer {
  private visits = 0;

  constructor(
    private readonly types: RecordTypes,
    private readonly access: GrantedAccess,
    private readonly lookup: NarrowLookup,
  ) {}

  async explain(action: string, given: Tested): Promise<RecordExplanation | undefined> {
    const type = given.type as CompiledType;
    const permission = permissionOf({ type, action });
    const [id = '*'] = valuesIn([given.record], type, type.idField);
    if (given.open.includes(`${permission}:${id}`)) return undefined;
    const open = [...given.open, `${permission}:${id}`];
    const inScope = { ...given, open, place: { permission, isLimit: false } };
    const inLimit = { ...given, open, place: { permission, isLimit: true } };
    const grantFor = (...scope: string[]): GrantOrigin | undefined =>
      explain(this.access.grants, [...type.path, action, String(id), ...scope]).grantedBy;

    const { plain, clauses, scopeCount } = await this.access.written(
      this.types.ruleOf(type, action),
    );
    for (const { name, condition } of clauses.slice(scopeCount)) {
      if (await this.holds(condition, inLimit)) continue;
      const related = await this.trace(condition, inLimit, false);
      return { permitted: false, limit: name, related: related ?? [] };
    }
    if (await this.holds(plain, inScope))
      return { permitted: true, grant: grantFor(), related: [] };
    const scopes = clauses.slice(0, scopeCount);
    let isCircular = false;
    for (const { name, condition } of scopes) {
      if (!(await this.holds(condition, inScope))) continue;
      const related = await this.trace(condition, inScope, true);
      if (related) return { permitted: true, grant: grantFor(name), scope: name, related };
      isCircular = true;
    }
    if (isCircular) return undefined;
    const of = scopes.map(({ condition }) => condition);
    return { permitted: false, related: (await this.trace({ op: 'or', of }, inScope, false))! };
  }

  /** The related records by which the tree holds, or by which it fails. */
  private async trace(
    tree: RuleTree,
    tested: Tested,
    isMet: boolean,
  ): Promise<RelatedRecord[] | undefined> {
    if (relatedNodesOf(tree).length === 0 || this.visits >= MAX_VISITS) return [];
    if (tree.op === 'permits') return this.tracePermits(tree, tested, isMet);
    if (!('of' in tree)) return this.traceRelation(tree as Exists, tested, isMet);
    const takesAll = isMet === (tree.op === 'and');
    const all: RelatedRecord[] = [];
    for (const part of tree.of) {
      if (!takesAll && (await this.holds(part, tested)) !== isMet) continue;
      const related = await this.trace(part, tested, isMet);
      if (related && !takesAll) return related;
      if (!related && takesAll) return undefined;
      all.push(...(related ?? []));
    }
    return takesAll ? all : undefined;
  }

  private async tracePermits(
    { type, action }: Permits,
    tested: Tested,
    isMet: boolean,
  ): Promise<RelatedRecord[] | undefined> {
    const found = await this.explain(action, tested);
    if (!found) return isMet ? undefined : [];
    const { related, ...reason } = found;
    return [{ ...nameOf(type, tested.record), action, ...reason }, ...related];
  }

  private async traceRelation(
    { op, link, where }: Exists,
    tested: Tested,
    isMet: boolean,
  ): Promise<RelatedRecord[] | undefined> {
    const hasRow = isMet === (op === 'exists');
    // Rows that are not there need no word, but those that the subject may not use do.
    if (!hasRow && !deepNodesOf(where).some((node) => node.op === 'permits')) return [];
    const { name: relation, to: type, relatedField: field } = link;
    const place = { permission: undefined, isLimit: false };
    const keys = [type.idField ?? field, ...[...type.links.values()].map((each) => each.field)];
    const from = { field, values: valuesIn([tested.record], link.from, link.field) };
    const wanted = hasRow ? await this.access.permits.resolve(where, place) : allOf([]);
    const rows = await this.lookup.select(type, keys, wanted, from);
    const all: RelatedRecord[] = [];
    for (const record of rows.slice(0, MAX_ROWS_OF_RELATION)) {
      this.visits++;
      const row = { type, record, isStored: true, place, open: tested.open };
      const further = await this.trace(where, row, hasRow);
      if (!further) continue;
      const own = where.op === 'permits' ? further.shift() : undefined;
      all.push({ relation, ...nameOf(type, record), ...own }, ...further);
      if (hasRow) return all;
    }
    return hasRow ? undefined : all;
  }

  private async holds(written: RuleTree, tested: Tested): Promise<boolean> {
    const { type, record, isStored, place } = tested;
    const tree = await this.access.permits.resolve(written, place);
    if (!isStored) {
      const answers = await this.lookup.answer(relatedNodesOf(tree), [record]);
      const flat = replaceRelated(tree, (node) => answers.get(node)!) as ConditionTree;
      return new RecordMatcher(flat).includes(record);
    }
    const keys = Object.entries(record as Keys).filter(([, value]) => value !== null);
    const same = keys.map(([field, value]) => oneOf(type, field, [value!]));
    const [field, value] = keys[0]!;
    const from = { field, values: [value!] };
    return (await this.lookup.select(type, [field], allOf([...same, tree]), from)).length > 0;
  }
}

function nameOf(type: LinkedType, record: object): RelatedRecord {
  const [id] = type.idField === undefined ? [] : valuesIn([record], type, type.idField);
  return { type: type.name, ...(id !== undefined && { id }) };
}
