import { bytesOfText } from '../foundation/bytes-of-text.js';
import { NameMap } from '../foundation/name-map.js';
import { isList, isWildcard, parseParts, valuesOf, type Part, type Parts } from './parts.js';

/** A grant with a list that is filed under "*". The path to it only makes it a candidate. */
export interface Candidate {
  readonly text: string;
  readonly parts: Parts;
}

export class Node {
  children: NameMap<Child> | undefined = undefined;
  wildcard: Child | undefined = undefined;
  /** A grant without lists that ends here. */
  plain: string | undefined = undefined;
  /** Other grants that end here, with each of their values on some path. */
  listed: string[] | undefined = undefined;
  candidates: Candidate[] | undefined = undefined;
}

/** The text of a grant stands for a node that has nothing else, as that of an id nearly always is. */
export type Child = Node | string;

interface Filing {
  readonly text: string;
  readonly path: Parts;
  readonly candidate: Candidate | undefined;
}

// What V8 takes for each, a little rounded up. An entry has its share of a table's spare room, and a key.
const ENTRY_BYTES = 64;
const NODE_BYTES = 96;
const CHILDREN_BYTES = 128;
const LIST_BYTES = 64;
const VALUE_BYTES = 40;

/** A trie over the parts of grants. A value of a list gets a path of its own. */
export class GrantTrie {
  root: Child | undefined = undefined;
  /** An estimate of its memory, with the texts of the grants. */
  bytes = 0;

  constructor(private readonly caseSensitive: boolean) {}

  /** Throws `InvalidPermissionError` for a malformed grant. */
  add(text: string): void {
    const parts = parseParts(text);
    const filed = withinBudget(parts);
    let end = filed.length;
    // "doc:*" and "doc" are the same grant.
    while (end > 0 && isWildcard(filed[end - 1]!)) end--;
    const path = end < filed.length ? filed.slice(0, end) : filed;
    const candidate = filed === parts ? undefined : { text, parts };
    this.root = this.insert(this.root, { text, path, candidate }, 0);
    this.bytes += bytesOfText(text) * (this.caseSensitive || this.fold(text) === text ? 1 : 2);
    if (candidate) this.bytes += LIST_BYTES * parts.length + VALUE_BYTES * parts.flat().length;
  }

  fold(value: string): string {
    return this.caseSensitive ? value : value.toLowerCase();
  }

  /** Gives what is to stand in the place of `child`. */
  private insert(child: Child | undefined, grant: Filing, depth: number): Child {
    const part = grant.path[depth];
    const isAlone = child === undefined || child === grant.text;
    if (part === undefined && isAlone && !grant.candidate) return grant.text;
    const node = typeof child === 'object' ? child : this.toNode(child);
    if (part === undefined) this.end(node, grant.text, grant.candidate);
    else if (isWildcard(part)) node.wildcard = this.insert(node.wildcard, grant, depth + 1);
    else for (const value of valuesOf(part)) this.insertUnder(node, this.fold(value), grant, depth);
    return node;
  }

  private insertUnder(node: Node, value: string, grant: Filing, depth: number): void {
    if (node.children === undefined) {
      node.children = new NameMap();
      this.bytes += CHILDREN_BYTES;
    }
    const before = node.children.get(value);
    const child = this.insert(before, grant, depth + 1);
    if (child !== before) node.children.set(value, child);
    if (before === undefined) this.bytes += ENTRY_BYTES;
  }

  private toNode(text: string | undefined): Node {
    const node = new Node();
    this.bytes += NODE_BYTES;
    if (text !== undefined) this.end(node, text);
    return node;
  }

  private end(node: Node, text: string, candidate?: Candidate): void {
    const hasLists = text.includes(',');
    if (candidate) node.candidates = this.append(node.candidates, candidate);
    else if (!hasLists && node.plain === undefined) node.plain = text;
    // Where case is ignored, `valuesAt` still owes each spelling.
    else if (hasLists || (!this.caseSensitive && node.plain !== text))
      node.listed = this.append(node.listed, text);
  }

  private append<Item>(list: Item[] | undefined, item: Item): Item[] {
    // The first `push` sets aside room for sixteen more.
    this.bytes += list?.length === 1 ? 3 * LIST_BYTES : list ? LIST_BYTES / 4 : LIST_BYTES;
    list?.push(item);
    return list ?? [item];
  }
}

/** The texts of the grants that end at a node. */
export function endingAt(child: Child): readonly string[] {
  if (typeof child === 'string') return [child];
  const { plain, listed = [], candidates = [] } = child;
  return (plain === undefined ? [] : [plain]).concat(
    listed,
    candidates.map(({ text }) => text),
  );
}

/**
 * Giving every list its paths would take their product in memory. The longest lists tell grants
 * apart best, so they get theirs while the product stays linear, and the rest are filed under "*".
 * Gives `parts` itself if all fit.
 */
function withinBudget(parts: Parts): Parts {
  if (parts.findIndex(isList) === parts.findLastIndex(isList)) return parts;
  const lists = parts.filter(isList).sort((a, b) => b.length - a.length);
  const budget = 2 * lists.reduce((sum, list) => sum + list.length, 0);
  const leftOut = new Set<Part>();
  let product = 1;
  for (const list of lists) {
    if (product * list.length > budget) leftOut.add(list);
    else product *= list.length;
  }
  return leftOut.size === 0 ? parts : parts.map((part) => (leftOut.has(part) ? '*' : part));
}
