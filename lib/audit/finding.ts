import { ConfigurationError } from '../errors.js';
import type { Log } from '../foundation/reporter.js';

/** Something that works, but probably not as its author thinks. */
export interface Finding {
  /** Stable, and what `audit.ignore` takes: the kind, a colon, and the rule or handler. */
  readonly id: string;
  readonly message: string;
  /** Set if it may well be meant. Then it stops start-up only under `strict: 'all'`. */
  readonly isNotice?: boolean;
  /** When to ignore it, as the start of a sentence. Default: "If it is meant". */
  readonly harmlessIf?: string;
}

export interface AuditSettings {
  readonly strict: boolean | 'all';
  readonly ignore: readonly string[];
}

export function reportFindings(
  findings: readonly Finding[],
  settings: AuditSettings,
  log: Log,
): void {
  const byId = new Map(findings.toReversed().map((finding) => [finding.id, finding]));
  const reported = [...byId.values()].reverse().filter(({ id }) => !settings.ignore.includes(id));
  const lineOf = ({ id, message, harmlessIf = 'If it is meant' }: Finding): string =>
    `${message} ${harmlessIf}, add ${JSON.stringify(id)} to audit.ignore.`;
  const { strict } = settings;
  const errors = reported.filter(({ isNotice }) => strict === 'all' || (strict && !isNotice));
  if (errors.length > 0) {
    const why =
      strict === 'all' ? `"strict: 'all'", these warnings and notices` : '"strict", these warnings';
    throw new ConfigurationError(`With ${why} are errors:\n- ${errors.map(lineOf).join('\n- ')}`);
  }
  for (const finding of reported) {
    if (finding.isNotice) log.log(`Notice: ${lineOf(finding)}`);
    else log.warn(lineOf(finding));
  }
}
