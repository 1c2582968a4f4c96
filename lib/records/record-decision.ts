import { ALL, allOf, anyOf, NONE, type ConditionTree } from '../conditions/condition-tree.js';
import { RecordMatcher } from '../conditions/record-matcher.js';
import type { RuleTree } from '../conditions/rule-tree.js';
import { attempt } from '../foundation/maybe-promise.js';

/** What a scope or limit gave. */
export interface Clause {
  /** For `explainRecord`. */
  readonly name: string;
  /** For the reason of a denial. */
  readonly label: string;
  readonly condition: RuleTree;
}

/** Which records one subject may do one action to. The route, `includes` and the lists all read this. */
export class RecordDecision {
  readonly condition: RuleTree;
  /** The same without the limits. */
  readonly granted: RuleTree;
  /** Set while the ids that a list needs are being looked up. */
  lookUp: Promise<RecordDecision> | undefined;
  private matcher: RecordMatcher | undefined;

  /**
   * `plain` is for the records that need no scope. Of the `clauses`, the scopes come before the limits.
   * `forList` is set where a query of stored rows needs another form of the condition.
   */
  constructor(
    readonly plain: RuleTree = NONE,
    readonly clauses: readonly Clause[] = [],
    readonly scopeCount = 0,
    private readonly forList?: () => RuleTree,
  ) {
    const granted = [plain];
    const all: RuleTree[] = [NONE];
    clauses.forEach(({ condition }, place) => (place < scopeCount ? granted : all).push(condition));
    all[0] = this.granted = anyOf(granted);
    this.condition = allOf(all);
  }

  /** The limits alone. */
  get limited(): RuleTree {
    return allOf(this.clauses.slice(this.scopeCount).map(({ condition }) => condition));
  }

  /** Throws if it needs more ids than a query can take. */
  get listed(): RuleTree {
    return this.forList ? this.forList() : this.condition;
  }

  listedAs(forList: () => RuleTree): RecordDecision {
    return new RecordDecision(this.plain, this.clauses, this.scopeCount, forList);
  }

  /** The same, with more limits. `listed` gives those as a list needs them, if that differs. */
  within(limits: readonly Clause[], listed?: () => RuleTree): RecordDecision {
    const forList = listed && this.forList && ((): RuleTree => allOf([this.listed, listed()]));
    return new RecordDecision(this.plain, [...this.clauses, ...limits], this.scopeCount, forList);
  }

  /** The same, with each condition replaced. */
  map(replace: (condition: RuleTree) => RuleTree): RecordDecision {
    const clauses = this.clauses.map((each) => ({ ...each, condition: replace(each.condition) }));
    return new RecordDecision(replace(this.plain), clauses, this.scopeCount);
  }

  /** Throws if the condition has a relation in it. */
  includes(record: object | null | undefined): boolean {
    return (this.matcher ??= new RecordMatcher(this.condition as ConditionTree)).includes(record);
  }

  /** The same for what is known to be one record. `mask` asks several times about each. */
  test(record: object): boolean {
    const { condition } = this;
    if (condition === ALL || condition === NONE) return condition === ALL;
    return (this.matcher ??= new RecordMatcher(condition as ConditionTree)).test(record);
  }

  /** The first limit that the record is known to be outside of. */
  limitAgainst(record: object): Clause | undefined {
    const isMet = ({ condition }: Clause): boolean =>
      attempt(
        () => new RecordMatcher(condition as ConditionTree).includes(record),
        () => true,
      ) as boolean;
    return this.clauses.slice(this.scopeCount).find((each) => !isMet(each));
  }

  /** For the reason of a denial. Where nothing is permitted, `{}` does for the record. */
  whyNot(record: object | null | undefined): string {
    if (!record) return 'there is no such record';
    const limit = this.limitAgainst(record);
    const labels = (limit ? [limit] : this.clauses.slice(0, this.scopeCount)).map(
      ({ label }) => label,
    );
    return labels.length > 0
      ? `the record is outside ${labels.join(' and ')}`
      : 'no grant covers the record';
  }

  /** The same, where one query has said no to the whole condition. */
  get whyNotStored(): string {
    const labels = this.clauses.map(({ label }) => label);
    const scopes = labels.slice(0, this.scopeCount).join(' and ');
    const choices = [scopes, ...labels.slice(this.scopeCount)].filter(Boolean);
    return ['there is no such record', ...choices].join(', or it is outside ');
  }
}
