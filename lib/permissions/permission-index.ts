import { endingAt, GrantTrie, type Candidate, type Child, type Node } from './grant-trie.js';
import { KnownAnswers, MAX_ANSWER_BYTES } from './known-answers.js';
import { KnownPermission, type AskedPermission } from './known-permissions.js';
import {
  isWildcard,
  parseParts,
  partImplies,
  partsImply,
  valuesOf,
  type Part,
  type Parts,
} from './parts.js';

export type PermittedValues = { all: true } | { all: false; values: string[] };

export const MAX_GRANTS = 1_000_000;

/** `undefined` stands for any value. */
type Prefix = readonly (Part | undefined)[];

const MANY_PATHS = /^(?:[^,]*,){4}/;
const OWN_BYTES = 512 + MAX_ANSWER_BYTES;

/** Grants on a trie: a check follows its own values, however many grants there are. */
export class PermissionIndex {
  private readonly trie: GrantTrie;
  private readonly answers = new KnownAnswers();
  size = 0;

  constructor(readonly caseSensitive: boolean) {
    this.trie = new GrantTrie(caseSensitive);
  }

  /** An estimate of its memory. */
  get bytes(): number {
    return OWN_BYTES + this.trie.bytes;
  }

  /** Only before the first check. Throws `InvalidPermissionError` for a malformed grant. */
  add(text: string): void {
    this.trie.add(text);
    this.size++;
  }

  implies(asked: AskedPermission): boolean {
    return asked instanceof KnownPermission
      ? this.impliesKnown(asked)
      : this.find(asked) !== undefined;
  }

  impliesKnown(known: KnownPermission): boolean {
    return (
      this.answers.get(known) ?? this.answers.note(known, this.find(known.parts) !== undefined)
    );
  }

  /** For a text that `scanSimple` has passed, with the `ends` that it found. */
  impliesSimple(text: string, ends: readonly number[]): boolean {
    return this.searchSimple(this.trie.root, text, ends, 0);
  }

  /** The text of a grant that implies `required`. */
  find(required: Parts): string | undefined {
    return this.search(this.trie.root, required, 0, true);
  }

  /** Which values may stand at `slot`, spelt as the grants spell them. */
  valuesAt(query: Parts, slot: number): PermittedValues {
    const values = new Set<string>();
    const prefix = query.map((part, at) => (at === slot ? undefined : part));
    for (const text of this.walk(prefix, query.length, Infinity)) {
      const parts = parseParts(text);
      const fits = parts.every(
        (part, at) => at === slot || partImplies(part, query[at], this.caseSensitive),
      );
      if (!fits) continue;
      const part = parts[slot];
      if (part === undefined || isWildcard(part)) return { all: true };
      for (const value of valuesOf(part)) values.add(value);
    }
    return { all: false, values: [...values] };
  }

  /**
   * Every grant that may cover something under `prefix`, less those that only repeat another.
   * One with a short list can come once for each of its paths.
   */
  grants(prefix: Prefix = [], maxBreadth = Infinity): Iterable<string> {
    return this.walk(prefix, Infinity, maxBreadth);
  }

  /**
   * Every grant that may have something in common with this one. Some can come twice. A path that
   * leads to none gives `undefined`, so that a caller can bound all of the work.
   */
  *overlapping(parts: Parts, from = this.trie.root, depth = 0): Iterable<string | undefined> {
    if (from === undefined) return;
    const ending = endingAt(from);
    yield* ending;
    if (typeof from === 'string') return;
    const part = parts[depth] ?? '*';
    const children = isWildcard(part)
      ? (from.children?.values() ?? [])
      : valuesOf(part).map((value) => this.childFor(from, value));
    const next = [from.wildcard, ...children].filter((child) => child !== undefined);
    if (next.length + ending.length === 0) yield undefined;
    for (const child of next) yield* this.overlapping(parts, child, depth + 1);
  }

  /** The parts of a grant that stand behind `prefix`, if it covers that. */
  behind(prefix: Parts, grant: string): Parts | undefined {
    const parts = parseParts(grant);
    const covers = partsImply(parts.slice(0, prefix.length), prefix, this.caseSensitive);
    return covers ? parts.slice(prefix.length) : undefined;
  }

  /** `isWhole` is false once the walk has followed just one value of a required list. */
  private search(
    from: Child | undefined,
    required: Parts,
    start: number,
    wasWhole: boolean,
  ): string | undefined {
    let isWhole = wasWhole;
    for (let node = from, depth = start; node !== undefined; depth++) {
      const grant = isWhole ? this.confirm(node, required) : this.confirmEach(node, required);
      if (grant !== undefined || typeof node === 'string') return grant;
      const part = required[depth];
      if (part === undefined) return undefined;
      if (node.wildcard !== undefined) {
        const found = this.search(node.wildcard, required, depth + 1, isWhole);
        if (found !== undefined) return found;
      }
      node = this.childFor(node, part);
      isWhole &&= typeof part === 'string';
    }
    return undefined;
  }

  /** `search` with the parts left in their text. Cutting them out would take longer than the walk. */
  private searchSimple(
    from: Child | undefined,
    text: string,
    ends: readonly number[],
    first: number,
  ): boolean {
    for (let node = from, depth = first; node !== undefined; depth++) {
      if (typeof node === 'string' || node.plain !== undefined || node.listed !== undefined)
        return true;
      if (node.candidates && this.confirm(node, parseParts(text)) !== undefined) return true;
      const start = depth === 0 ? 0 : ends[depth - 1]! + 1;
      if (start > text.length) return false;
      const { wildcard } = node;
      if (wildcard !== undefined && this.searchSimple(wildcard, text, ends, depth + 1)) return true;
      node = this.caseSensitive
        ? node.children?.get(text, start, ends[depth])
        : this.childFor(node, text.slice(start, ends[depth]));
    }
    return false;
  }

  /** A grant that ends at this node, where the path to it has had every required value. */
  private confirm(node: Child, required: Parts): string | undefined {
    if (typeof node === 'string') return node;
    return (
      node.plain ??
      node.listed?.[0] ??
      (node.candidates && this.confirmCandidate(node.candidates, required))
    );
  }

  /** Tries the grants that end at this node by the plain rule. */
  private confirmEach(node: Child, required: Parts): string | undefined {
    return endingAt(node).find((text) =>
      partsImply(parseParts(text), required, this.caseSensitive),
    );
  }

  private confirmCandidate(candidates: readonly Candidate[], required: Parts): string | undefined {
    return candidates.find(({ parts }) => partsImply(parts, required, this.caseSensitive))?.text;
  }

  /** Goes along `prefix`, and where that has no part, along up to `maxBreadth` values. */
  private *walk(prefix: Prefix, maxDepth: number, maxBreadth: number): Iterable<string> {
    const seen = new Set<string>();
    // A stack of its own, since nested generators would pass each grant up through every level.
    const stack: Iterator<Child | undefined>[] = [[this.trie.root].values()];
    while (stack.length > 0) {
      const depth = stack.length - 1;
      const next = stack[depth]!.next();
      if (next.done) stack.pop();
      const node = next.done ? undefined : next.value;
      if (node === undefined) continue;
      for (const text of endingAt(node)) {
        if (seen.has(text)) continue;
        // Noting a million with two paths each would cost more than giving them twice.
        if (MANY_PATHS.test(text)) seen.add(text);
        yield text;
      }
      if (typeof node !== 'string' && depth < maxDepth)
        stack.push(this.below(node, prefix[depth], maxBreadth));
    }
  }

  private *below(node: Node, part: Part | undefined, max: number): Iterator<Child | undefined> {
    yield node.wildcard;
    let count = 0;
    for (const child of part === undefined
      ? (node.children?.values() ?? [])
      : [this.childFor(node, part)]) {
      if (++count > max) return;
      yield child;
    }
  }

  /** A grant that implies a list holds each of its values, so any one of them leads to it. */
  private childFor({ children }: Node, part: Part): Child | undefined {
    if (children === undefined) return undefined;
    if (typeof part === 'string') return children.get(this.trie.fold(part));
    let quietest: Child | undefined;
    for (const value of part) {
      const child = children.get(this.trie.fold(value));
      if (child === undefined) return undefined;
      if (!quietest || breadth(child) < breadth(quietest)) quietest = child;
    }
    return quietest;
  }
}

function breadth(child: Child): number {
  if (typeof child === 'string') return 0;
  return (
    (child.listed?.length ?? 0) + (child.candidates?.length ?? 0) + (child.children?.size ?? 0)
  );
}
