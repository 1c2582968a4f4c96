import type { GuardedType } from './guarded-type.js';
import type { KeyTree } from './key-tree.js';
import { isMikroOrmEntity } from './unmaskable.js';

/** Makes an empty object of a class, without running that class's constructor. */
type Blank = new () => Record<string, unknown>;

const blanks = new WeakMap<object, Blank>();

/**
 * The class and the keys of a record that has all of its fields as plain own properties. The rows of
 * one query have one shape, so what has been found out about the first holds for the others.
 */
export class Shape {
  /** For each key in turn. */
  readonly nodes: readonly (KeyTree | null)[];

  readonly Blank: Blank;

  private constructor(
    private readonly prototype: object,
    private readonly keys: readonly string[],
    tree: KeyTree,
  ) {
    this.nodes = keys.map((key) => tree.at(key));
    this.Blank = blankOf(prototype);
  }

  /** `undefined` for a record that needs a closer look. */
  static of(record: object, { idField }: GuardedType, tree: KeyTree): Shape | undefined {
    const prototype = Object.getPrototypeOf(record) as object | null;
    const keys = Object.keys(record);
    const isPlain =
      prototype !== null &&
      keys.includes(idField!) &&
      !('toJSON' in record) &&
      !isMikroOrmEntity(record) &&
      // Such a name may be a getter or a setter of the class.
      ![...keys, ...tree.names].some((key) => key in prototype);
    const shape = isPlain ? new Shape(prototype, keys, tree) : undefined;
    return shape?.fits(record) ? shape : undefined;
  }

  /** False also for a record that inherits an enumerable property. */
  fits(record: object): boolean {
    const { keys } = this;
    let place = 0;
    for (const key in record) if (key !== keys[place++]) return false;
    return place === keys.length && Object.getPrototypeOf(record) === this.prototype;
  }
}

/** V8 gives what a constructor makes room for more properties than it gives `Object.create`. */
function blankOf(prototype: object): Blank {
  if (!blanks.has(prototype))
    blanks.set(prototype, Object.assign(function () {}, { prototype }) as unknown as Blank);
  return blanks.get(prototype)!;
}
