import { ConfigurationError, quote } from '../errors.js';
import { isPending } from '../foundation/maybe-promise.js';
import { describeValue } from '../foundation/option-checks.js';
import type { GuardedType } from './guarded-type.js';
import { keyTreeOf, type KeyTree } from './key-tree.js';
import {
  copyLike,
  hasProperties,
  isContainer,
  propertiesOf,
  type Properties,
} from './properties.js';
import { Shape } from './shape.js';
import { keyBehindGetter, lazyRelationsOf, refuseUnmaskable } from './unmaskable.js';

export type MayDo = (type: GuardedType, action: string, record: object) => boolean;

/** Copies records without the fields that one subject may not read. It serves one call of `mask`. */
export class Masker {
  /** So that a related record which points back leads to the copy, and the copying ends. */
  private readonly copies = new Map<GuardedType, Map<object, object>>();
  /** Of the last record of each type. */
  private readonly shapes = new Map<GuardedType, Shape | undefined>();

  constructor(private readonly mayDo: MayDo) {}

  mask(type: GuardedType, record: object): object {
    const copies = type.links.size > 0 ? this.copiesOf(type) : undefined;
    const known = copies?.get(record);
    if (known) return known;
    const shape = this.shapeOf(type, record);
    if (!shape) return this.maskAny(type, record, copies);

    const copy = new shape.Blank();
    copies?.set(record, copy);
    const { nodes } = shape;
    let place = 0;
    // V8 reads a property in this form of loop several times as quickly as after `Object.keys`.
    for (const key in record) {
      const node = nodes[place++];
      const value = (record as Properties)[key];
      if (node === null) copy[key] = value;
      else this.put(copy, key, value, node!, type, record);
    }
    return copy;
  }

  private shapeOf(type: GuardedType, record: object): Shape | undefined {
    const last = this.shapes.get(type);
    if (last?.fits(record)) return last;
    const shape = Shape.of(record, type, keyTreeOf(type));
    this.shapes.set(type, shape);
    return shape;
  }

  private maskAny(type: GuardedType, record: object, copies?: Map<object, object>): object {
    const keys = keyTreeOf(type);
    refuseUnmaskable(type, keys, record);
    return copyLike(record, (properties, copy) => {
      copies?.set(record, copy);
      this.fill(properties, record, keys, type, record);
      for (const name of lazyRelationsOf(keys, record)) properties[name] = undefined;
    });
  }

  /** `from` is the record, or an object that is embedded in it. */
  private fill(
    to: Properties,
    from: object,
    keys: KeyTree,
    type: GuardedType,
    record: object,
  ): void {
    for (const [key, value] of Object.entries(propertiesOf(from))) {
      const node = keys.at(key);
      if (node) this.put(to, key, value, node, type, record);
      // Parsed JSON can have that key, and setting it would change the copy's class.
      else if (key !== '__proto__') to[key] = value;
    }
  }

  private put(
    to: Properties,
    key: string,
    value: unknown,
    node: KeyTree,
    type: GuardedType,
    record: object,
  ): void {
    if (value === undefined) return;
    if (node.flattened) {
      throw new ConfigurationError(
        `mask cannot judge ${quote(key)} of a ${quote(type.name)}, which looks like a guarded field of a related ${quote(node.flattened.name)}. Load that record under its relation, or give this key an entry in "guardedFields".`,
      );
    }
    if (!this.mayDoAll(type, node.actions, record)) return;
    const masked = this.maskValue(value, key, node, type, record);
    if (masked !== undefined) to[key] = masked;
  }

  private maskValue(
    value: unknown,
    key: string,
    node: KeyTree,
    type: GuardedType,
    record: object,
  ): unknown {
    if (value === null || node.related.size + node.names.length === 0) return value;
    if (Array.isArray(value)) {
      const items = Array.from(value, (each) => this.maskValue(each, key, node, type, record));
      return node.related.size > 0 ? items.filter((each) => each !== undefined) : items;
    }
    const isOpen = hasProperties(value) && !isPending(value);
    if (!isOpen && node.related.size > 0 && (isContainer(value) || showsLink(node))) {
      throw new ConfigurationError(
        `mask cannot look into ${describeValue(value)} under ${quote(key)} of a ${quote(type.name)}. Give the related record itself or an array of them, or leave it out.`,
      );
    }
    // JSON as text, say. Nothing can be taken out of it, so it is shown whole or not at all.
    if (!isOpen || keyBehindGetter(node, value) !== undefined)
      return this.mayDoAll(type, node.actionsInside, record)
        ? this.maskRelated(value, node)
        : undefined;
    const masked = this.maskRelated(value, node) as object | undefined;
    if (!masked || node.names.length === 0) return masked;
    return copyLike(masked, (properties) => this.fill(properties, masked, node, type, record));
  }

  private maskRelated(value: unknown, { related }: KeyTree): unknown {
    if (!hasProperties(value)) return value;
    let masked = value;
    for (const [type, actions] of related) {
      if (!this.mayDoAll(type, actions, masked)) return undefined;
      masked = this.mask(type, masked);
    }
    return masked;
  }

  private mayDoAll(type: GuardedType, actions: readonly string[], record: object): boolean {
    for (const action of actions) if (!this.mayDo(type, action, record)) return false;
    return true;
  }

  private copiesOf(type: GuardedType): Map<object, object> {
    if (!this.copies.has(type)) this.copies.set(type, new Map());
    return this.copies.get(type)!;
  }
}

/** Even a list of ids would then show the link of each, and an id alone cannot be judged. */
function showsLink({ related }: KeyTree): boolean {
  return [...related.values()].some(({ length }) => length > 0);
}
