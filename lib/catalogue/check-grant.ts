import { toFieldValue } from '../conditions/field-types.js';
import { messageOf, quote } from '../errors.js';
import { editDistance } from '../foundation/did-you-mean.js';
import { isWildcard, parseParts, valuesOf, type Part, type Parts } from '../permissions/parts.js';
import { showParts } from '../permissions/permission.js';
import { hasHole, mayFill } from '../permissions/template.js';
import { fold } from '../records/compile-type.js';
import { asGranted, scopesOf, type CatalogueEntry } from './catalogue.js';

/** What is wrong with a grant. */
export interface GrantProblem {
  /** `'unknown'`: it, or one value in a list of it, implies nothing in the catalogue. */
  kind: 'malformed' | 'unknown';
  /** For the person who typed it. */
  message: string;
  /** A grant that is spelt nearly like it, and has no problem. */
  nearest?: string;
}

/** What one part of a grant may be, if the grant is to imply one entry. */
interface Slot {
  accepts(value: string): boolean;
  /** Unless it takes any id. */
  readonly choices: readonly string[];
}

/** No more of a text is compared, since the time grows with the square of its length. */
const MAX_SPELT = 128;

export class GrantChecker {
  private readonly shapes: readonly (readonly Slot[])[];
  private readonly permissions: readonly string[];

  constructor(
    entries: readonly CatalogueEntry[],
    private readonly caseSensitive: boolean,
  ) {
    const distinct = new Map(
      entries.map((each) => [`${!each.type}${showParts(each.parts)}`, each]),
    );
    this.shapes = [...distinct.values()].map((entry) => this.slotsOf(entry));
    this.permissions = [...new Set(entries.map(({ text }) => asGranted(text)))];
  }

  check(text: string): GrantProblem | undefined {
    let parts: Parts;
    try {
      parts = parseParts(text);
    } catch (error) {
      return { kind: 'malformed', message: messageOf(error) };
    }
    const idle = this.idleValueIn(parts);
    if (idle === undefined) return undefined;
    const nearest = text.length <= MAX_SPELT ? this.nearestTo(parts) : undefined;
    const what = idle === true ? quote(text) : `In ${quote(text)}, ${quote(idle)}`;
    const hint = nearest === undefined ? '' : ` Did you mean ${quote(nearest)}?`;
    const message = `${what} grants nothing that this app asks for.${hint}`;
    return { kind: 'unknown', message, ...(nearest !== undefined && { nearest }) };
  }

  /** A value of a list that implies nothing, or `true` if the whole grant does. */
  private idleValueIn(parts: Parts): string | true | undefined {
    const implied = this.shapes.filter((slots) =>
      parts.every((part, place) => fits(part, slots[place])),
    );
    if (implied.length === 0) return true;
    return parts
      .flatMap((part, place) =>
        isWildcard(part) ? [] : valuesOf(part).map((value) => ({ value, place })),
      )
      .find(({ value, place }) => !implied.some((slots) => fits(value, slots[place])))?.value;
  }

  /** None has fewer parts than the grant, since dropping an id or a scope would widen it. */
  private nearestTo(parts: Parts): string | undefined {
    const text = showParts(parts);
    // A scope in the place of the id.
    const shifted = parts.toSpliced(-1, 0, '*');
    const whole = this.permissions.filter((each) => each.split(':').length > parts.length);
    return [
      showParts(this.respell(parts)),
      ...(parts.length > 2 ? [showParts(this.respell(shifted))] : []),
      nearestOf(text, whole),
    ].find((each) => each !== undefined && this.idleValueIn(parseParts(each)) === undefined);
  }

  /** From left to right, each value that no entry has there becomes the nearest that one has. */
  private respell(parts: Parts): Parts {
    let { shapes } = this;
    return parts.map((part, place) => {
      if (isWildcard(part)) return part;
      const choices = [...new Set(shapes.flatMap((slots) => slots[place]?.choices ?? []))];
      const respelt = valuesOf(part).map((value) =>
        shapes.some((slots) => fits(value, slots[place]))
          ? value
          : (nearestOf(value, choices) ?? value),
      );
      shapes = shapes.filter((slots) => fits(respelt, slots[place]));
      return [...new Set(respelt)];
    });
  }

  private slotsOf({ parts, type }: CatalogueEntry): Slot[] {
    const slots = parts.map((part) => this.slotOf(valuesOf(part)));
    if (!type) return slots;
    const isId = (value: string): boolean =>
      fold(String(toFieldValue(type.idType, value) ?? ''), type) === fold(value, type);
    const id = slots.pop()!;
    return [
      ...slots,
      { accepts: (value) => id.accepts(value) && isId(value), choices: [] },
      this.slotOf(scopesOf(type)),
    ];
  }

  private slotOf(written: readonly string[]): Slot {
    const settings = { caseSensitive: this.caseSensitive };
    const choices = written.filter((value) => value !== '*' && !hasHole(value));
    const folded = new Set(choices.map((value) => fold(value, settings)));
    const templates = written.filter(hasHole).map((value) => fold(value, settings));
    // A placeholder that was copied into a grant is never filled there.
    const accepts = (value: string): boolean =>
      folded.has(fold(value, settings)) ||
      (!/^\{.*\}$/.test(value) && templates.some((each) => mayFill(each, fold(value, settings))));
    return { accepts, choices };
  }
}

/** Past the end of what is asked, only a wildcard fits. */
function fits(part: Part, slot: Slot | undefined): boolean {
  return isWildcard(part) || (!!slot && valuesOf(part).some((value) => slot.accepts(value)));
}

function nearestOf(typed: string, choices: readonly string[]): string | undefined {
  let [nearest, fewest]: [string | undefined, number] = [
    undefined,
    Math.max(2, typed.length / 2.5) + 0.5,
  ];
  for (const choice of choices.toSorted()) {
    const edits = editDistance(typed.toLowerCase(), choice.toLowerCase());
    if (edits < fewest) [nearest, fewest] = [choice, edits];
  }
  return nearest;
}
