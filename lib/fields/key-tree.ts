import { bareName } from '../foundation/bare-name.js';
import {
  actionsOf,
  guardsOf,
  guardsOfInverse,
  keysOfField,
  keysOfLink,
  linksToGuards,
  pathOf,
  type GuardedType,
} from './guarded-type.js';

/** A record may have any keys, such as those of a client's JSON. */
const MAX_REMEMBERED = 1000;

/** What reading one key of a record takes, and the same for the keys inside its value. */
export class KeyTree {
  /** The subject needs each of them on the record. */
  readonly actions: string[] = [];
  /** Those that some key inside it needs. */
  readonly actionsInside: string[] = [];
  /** The value may be a loaded record of these types, or a list of them. One is shown only by these actions on it. */
  readonly related = new Map<GuardedType, readonly string[]>();
  /** Set for a key such as `author_salary`, which has no record beside it to judge it by. */
  flattened: GuardedType | undefined = undefined;
  /** Each key that leads on from here, as the type spells it. */
  readonly names: string[] = [];
  private readonly children = new Map<string, KeyTree>();
  private readonly bySpelling = new Map<string, KeyTree | null>();

  /** Only the tree of a whole record has the bare name of its type. */
  private constructor(private readonly typeName?: string) {}

  static of(type: GuardedType): KeyTree {
    const root = new KeyTree(bareName(type.name));
    for (const { field, read } of guardsOf(type, 'read')) {
      for (const key of keysOfField(type, field))
        for (const node of root.add(key, read)) addOnce(node.actions, read!);
    }
    const own = new Set(
      [...type.fields.keys(), ...type.guardedFields.map(({ field }) => field)].map(bareName),
    );
    for (const link of linksToGuards(type, 'read')) {
      const to = link.to as GuardedType;
      const actions = actionsOf(guardsOfInverse(link), 'read');
      for (const key of keysOfLink(link)) {
        for (const node of root.add(key)) node.related.set(to, actions);
        for (const name of guardsOf(to, 'read').map(({ field }) => bareName(key + field)))
          if (!own.has(name)) root.childFor(name).flattened = to;
      }
    }
    return root;
  }

  /** `null` for a key that anyone who may read the record may read whole. */
  at(key: string): KeyTree | null {
    let child = this.bySpelling.get(key);
    if (child !== undefined) return child;
    // A row of SQL has `pay.salary` as one key, which is guarded if all of `pay` is.
    const around = this.children.get(bareName(key.split('.')[0]!));
    child =
      this.children.get(bareName(key)) ?? (around?.actions.length ? around : this.atColumn(key));
    if (this.bySpelling.size < MAX_REMEMBERED) this.bySpelling.set(key, child);
    return child;
  }

  /** A join names its columns `user_salary`. With no separator, `username` would count as `name`. */
  private atColumn(key: string): KeyTree | null {
    const separator = [...key.matchAll(/[_.]/g)].find(
      ({ index }) => bareName(key.slice(0, index)) === this.typeName,
    );
    const child = separator && this.children.get(bareName(key.slice(separator.index + 1)));
    return child && child.actions.length + child.actionsInside.length > 0 ? child : null;
  }

  /** `pay.salary` is inside `pay`, and in a row of SQL it is a key of its own. */
  private add(key: string, action?: string): KeyTree[] {
    const nested = key.split('.').reduce<KeyTree>((node, name) => {
      if (action !== undefined) addOnce(node.actionsInside, action);
      addOnce(node.names, name);
      return node.childFor(bareName(name));
    }, this);
    return [nested, this.childFor(pathOf(key).join(''))];
  }

  private childFor(name: string): KeyTree {
    if (!this.children.has(name)) this.children.set(name, new KeyTree());
    return this.children.get(name)!;
  }
}

function addOnce(list: string[], item: string): void {
  if (!list.includes(item)) list.push(item);
}

const trees = new WeakMap<GuardedType, KeyTree>();

/** Made at the first use, since a source may connect as late as `onModuleInit`. */
export function keyTreeOf(type: GuardedType): KeyTree {
  if (!trees.has(type)) trees.set(type, KeyTree.of(type));
  return trees.get(type)!;
}
