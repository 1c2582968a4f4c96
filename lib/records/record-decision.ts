import { allOf, anyOf, NONE, type ConditionTree } from '../conditions/condition-tree.js';
import { withNewId } from '../conditions/fold.js';
import { RecordMatcher } from '../conditions/record-matcher.js';
import { attempt } from '../foundation/maybe-promise.js';

/** What a scope or limit gave. */
export interface Clause {
  readonly label: string;
  readonly condition: ConditionTree;
}

/** Which records one subject may do one action to. The route, `includes` and the lists all read this. */
export class RecordDecision {
  readonly condition: ConditionTree;
  /** The same without the limits. */
  readonly granted: ConditionTree;
  private matcher: RecordMatcher | undefined;

  /** `plain` is for the records that need no scope. Of the `clauses`, the scopes come before the limits. */
  constructor(
    private readonly plain: ConditionTree = NONE,
    private readonly clauses: readonly Clause[] = [],
    private readonly scopeCount = 0,
  ) {
    const granted = [plain];
    const all = [NONE];
    clauses.forEach(({ condition }, place) => (place < scopeCount ? granted : all).push(condition));
    all[0] = this.granted = anyOf(granted);
    this.condition = allOf(all);
  }

  /** The same, with more limits. */
  within(limits: readonly Clause[]): RecordDecision {
    return new RecordDecision(this.plain, [...this.clauses, ...limits], this.scopeCount);
  }

  /** The same, for a record that has no id yet. */
  withNewId(idField: string): RecordDecision {
    const clauses = this.clauses.map(({ label, condition }) => ({
      label,
      condition: withNewId(condition, idField),
    }));
    return new RecordDecision(withNewId(this.plain, idField), clauses, this.scopeCount);
  }

  includes(record: object | null | undefined): boolean {
    return (this.matcher ??= new RecordMatcher(this.condition)).includes(record);
  }

  /** For the reason of a denial. Where nothing is permitted, `{}` does for the record. */
  whyNot(record: object | null | undefined): string {
    if (!record) return 'there is no such record';
    const isMet = ({ condition }: Clause): boolean =>
      attempt(
        () => new RecordMatcher(condition).includes(record),
        () => true,
      ) as boolean;
    const limit = this.clauses.slice(this.scopeCount).find((each) => !isMet(each));
    const labels = (limit ? [limit] : this.clauses.slice(0, this.scopeCount)).map(
      ({ label }) => label,
    );
    return labels.length > 0
      ? `the record is outside ${labels.join(' and ')}`
      : 'no grant covers the record';
  }
}
