import { allOf } from '../conditions/condition-tree.js';
import { quote } from '../errors.js';
import { actionsOf, type GuardedType } from '../fields/guarded-type.js';
import { Masker } from '../fields/masker.js';
import type { Draft } from './drafts.js';
import type { PermittedSource } from './permitted-source.js';
import type { RecordDecision } from './record-decision.js';
import type { RecordsAmong } from './records-among.js';
import { forNewRecord } from './related-decisions.js';

/** The decisions for the actions of guarded fields, as they stand during one method's call. */
export class FieldDecisions {
  constructor(
    private readonly source: PermittedSource,
    private readonly among: RecordsAmong | undefined,
  ) {}

  of(action: string): RecordDecision {
    const { source, among } = this;
    return among ? among.ofField(source.rule.type, action).decision : source.current(action);
  }

  ofNew(action: string, draft: Draft): RecordDecision {
    const { type } = this.source.rule;
    return (
      this.among?.ofField(type, action).forNewRecord(draft) ??
      forNewRecord(this.of(action), type, draft)
    );
  }

  masker(): Masker {
    const { among } = this;
    if (!among) {
      const actions = actionsOf(this.source.rule.type.guardedFields, 'read');
      const decisions = actions.map((action) => this.of(action));
      return new Masker((_, action, record) => decisions[actions.indexOf(action)]!.test(record));
    }
    return new Masker((type: GuardedType, action, record) => {
      const known = among.ofField(type, action);
      known.refuseUnknown(record, 'mask');
      return known.decision.test(record);
    });
  }
}

/** Keeps a decision to the records on which the subject may also do some other actions. */
export class Narrowing {
  private parts: readonly RecordDecision[] = [];
  private narrowed: RecordDecision | undefined;

  constructor(readonly actions: readonly string[]) {}

  /** It is made anew only if a part has changed, as in a stream, since a decision indexes its ids. */
  apply(decision: RecordDecision, fields: FieldDecisions): RecordDecision {
    const others = this.actions.map((action) => fields.of(action));
    const parts = [decision, ...others];
    if (parts.every((part, place) => part === this.parts[place])) return this.narrowed!;
    const limits = others.map(({ condition }, place) => ({
      name: 'using',
      label: `what ${quote(this.actions[place]!)} permits, for a field that was given to using`,
      condition,
    }));
    this.parts = parts;
    return (this.narrowed = decision.within(limits, () =>
      allOf(others.map(({ listed }) => listed)),
    ));
  }
}
