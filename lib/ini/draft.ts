import type { Finding } from '../audit/finding.js';
import { ConfigurationError, messageOf, quote } from '../errors.js';
import { checkOptions } from '../options/check-options.js';
import type { ShiroOptions } from '../options/shiro-options.js';
import type { Beans } from './beans.js';
import { errorAt, findingAt, checkSetting, hasVariable, type Entry, type Place } from './entry.js';
import type { Problems } from './problems.js';
import type { RealmCheck } from './realm-shapes.js';

type Tree = Record<string, unknown>;

/** The options, while the lines of `[main]` are added to them. */
export class Draft {
  options: ShiroOptions<unknown>;
  readonly realmChecks: RealmCheck[] = [];

  constructor(
    /** What was given beside the file. It is never changed. */
    readonly beside: ShiroOptions<unknown>,
    readonly beans: Beans,
    readonly findings: Finding[],
    readonly problems: Problems,
  ) {
    this.options = beside;
  }

  /** Sets an option from a line, unless it has a value already or `read` gives none. */
  adopt(option: string, entry: Entry | undefined, read: (text: string) => unknown = String): void {
    if (!entry || valueAt(this.options, option.split('.')) !== undefined) return;
    this.problems.attempt(() => this.set(option, entry, read));
  }

  /** `undefined` for no line, and for one with an error. */
  read<T>(entry: Entry | undefined, read: (text: string) => T): T | undefined {
    return entry && this.problems.attempt(() => valueOf(entry, read));
  }

  refuse(place: Place, problem: string): void {
    this.problems.add(errorAt(place, problem));
  }

  /** For a line that cannot be applied, and without which the app would be less protected. */
  cannotDrop(entry: Entry, fix: string): void {
    this.refuse(
      entry,
      `${quote(entry.key)} cannot be applied here, and skipping it could weaken protection. ${fix}`,
    );
  }

  private set(option: string, entry: Entry, read: (text: string) => unknown): void {
    if (hasVariable(entry.value)) {
      throw errorAt(
        entry,
        `A \${…} variable is not filled in. Set the option "${option}" beside "ini", from process.env.`,
      );
    }
    const value = valueOf(entry, read);
    if (value === undefined) return;
    const options = withValue(this.options as Tree, option.split('.'), value);
    try {
      checkOptions(options);
    } catch (error) {
      throw errorAt(entry, `${quote(entry.key)} sets "${option}". ${messageOf(error)}`);
    }
    this.options = options;
  }

  /** For a line that is not applied, where that changes behaviour but opens nothing. */
  warn(entry: Entry, consequence: string): void {
    this.beans.markRead(entry);
    this.findings.push(
      findingAt(entry, `ini-setting:${entry.key}`, `${quote(entry.key)} ${consequence}`),
    );
  }
}

function valueOf<T>(entry: Entry, read: (text: string) => T): T {
  checkSetting(entry);
  if (hasVariable(entry.value)) {
    throw errorAt(entry, 'A ${…} variable is not filled in. Write its value.');
  }
  try {
    return read(entry.value);
  } catch (error) {
    throw errorAt(entry, `${quote(entry.key)} ${messageOf(error)}`);
  }
}

export function toBoolean(text: string): boolean {
  if (/^(?:true|yes|y|on|1)$/i.test(text)) return true;
  if (/^(?:false|no|n|off|0)$/i.test(text)) return false;
  throw new ConfigurationError('must be true or false.');
}

export function toInteger(text: string): number {
  if (/^[+-]?\d{1,15}$/.test(text)) return Number(text);
  throw new ConfigurationError('must be a whole number, with no unit or separators.');
}

/** A `false` on the way, as in `rememberMe: false`, answers for all below it. */
function valueAt(tree: unknown, path: readonly string[]): unknown {
  return path.reduce((value, step) => value && (value as Tree)[step], tree);
}

function withValue(tree: Tree, [step, ...rest]: readonly string[], value: unknown): Tree {
  const inner = rest.length === 0 ? value : withValue((tree[step!] ?? {}) as Tree, rest, value);
  return { ...tree, [step!]: inner };
}
