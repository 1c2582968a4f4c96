import { parseParts, type Parts } from './parts.js';
import { partsOf, type Permission } from './permission.js';

export type AskedPermission = Parts | KnownPermission;

/** Just past a power of two, where a `Map` has the most room, and a miss is quickest. */
export const MAX_KNOWN = 4100;
const MAX_KNOWN_LENGTH = 128;
/** A full table is kept through this many misses, so that a stream of new ids does not churn it. */
const MISSES_BEFORE_RESET = 1_000_000;

/** A parsed permission, with a number under which an index notes its answer. */
export class KnownPermission {
  constructor(
    readonly parts: Parts,
    readonly number: number,
    /** Numbers are given out again, so one means something only together with this. */
    readonly numbering: object,
  ) {}
}

/** The permissions that one app or `PermissionSet` asks about. Each is parsed once. */
export class KnownPermissions {
  /** For `scanSimple`. Used again for each text, so that a check leaves no garbage. */
  readonly ends: number[] = [];
  private readonly byText = new Map<string, KnownPermission>();
  private numbering = {};
  private misses = 0;

  /** Throws for a malformed permission. `undefined` for a bound one that lacks a value. */
  read(permission: Permission): AskedPermission | undefined {
    return (typeof permission === 'string' && this.get(permission)) || partsOf(permission);
  }

  /** `undefined` if there is no room for a text. Throws for a malformed one, if there is. */
  get(text: string): KnownPermission | undefined {
    return this.byText.get(text) ?? this.add(text);
  }

  private add(text: string): KnownPermission | undefined {
    const { byText } = this;
    if (byText.size === MAX_KNOWN) {
      if (++this.misses < MISSES_BEFORE_RESET) return undefined;
      byText.clear();
      this.numbering = {};
      this.misses = 0;
    }
    if (text.length > MAX_KNOWN_LENGTH) return undefined;
    const own = ownCopy(text);
    const known = new KnownPermission(parseParts(own), byText.size, this.numbering);
    byText.set(own, known);
    return known;
  }
}

/**
 * A string that was cut from a request's body keeps all of that body alive. A property's name does
 * not, and is the very string that a literal in the source is, which is the quickest to compare.
 */
function ownCopy(text: string): string {
  return Object.keys({ __proto__: null, [text]: true })[0]!;
}
