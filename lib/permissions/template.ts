import { InvalidPermissionError, quote } from '../errors.js';
import { idText } from '../foundation/id-text.js';
import { MAX_PERMISSION_LENGTH, parseParts, valuesOf, type Part, type Parts } from './parts.js';

/** Stands in for a value while the text around it is parsed. A noncharacter, so no text has it. */
const HOLE = '\uffff';

/** A permission with holes. It is parsed before they are filled, so a value cannot add syntax. */
export class PermissionTemplate {
  private readonly parts: Parts;
  /** For each part that has holes, each of its values cut at them. */
  private readonly pieces: readonly (readonly string[][] | undefined)[];
  private readonly length: number;

  /** `texts` are what stands before, between and after the holes. */
  constructor(texts: readonly string[]) {
    const shown = texts.join('{…}');
    if (shown.includes(HOLE)) {
      throw new InvalidPermissionError(`The permission ${quote(shown)} holds U+FFFF. Remove it.`);
    }
    parseParts(shown);
    this.length = texts.join('').length;
    this.parts = parseParts(
      texts.map((text, i) => (i ? `${HOLE}${i - 1}${HOLE}` : '') + text).join(''),
    );
    this.pieces = this.parts.map((part) =>
      hasHole(part) ? valuesOf(part).map((value) => value.split(HOLE)) : undefined,
    );
  }

  /** The parts as written, in which a hole equals nothing that a user can write. */
  get written(): Parts {
    return this.parts;
  }

  /** `undefined`, which nothing implies, if a value is missing, empty, too long or no exact id. */
  fill(values: readonly unknown[]): Parts | undefined {
    const literals = this.toLiterals(values);
    return literals && this.fillWith(literals);
  }

  /** The first half of `fill`. */
  toLiterals(values: readonly unknown[]): string[] | undefined {
    let length = this.length;
    const literals: string[] = [];
    for (const value of values) {
      const literal = typeof value === 'string' ? value : toLiteral(value);
      if (literal === '' || (length += literal.length) > MAX_PERMISSION_LENGTH) return undefined;
      literals.push(literal);
    }
    return literals;
  }

  /** The second half, for what the first gave. */
  fillWith(literals: readonly string[]): Parts {
    return this.parts.map((part, position): Part => {
      const pieces = this.pieces[position];
      if (pieces === undefined) return part;
      return pieces.length === 1
        ? join(pieces[0]!, literals)
        : pieces.map((each) => join(each, literals));
    });
  }
}

export function hasHole(part: Part): boolean {
  return valuesOf(part).some((value) => value.includes(HOLE));
}

/** Whether a written value with holes, such as that of `report-{year}`, can come out as this text. */
export function mayFill(written: string, text: string): boolean {
  const pieces = written.split(HOLE);
  const [start, end] = [pieces[0]!, pieces.at(-1)!];
  return text.length > start.length + end.length && text.startsWith(start) && text.endsWith(end);
}

/** Pieces alternate between text and the number of a hole. */
function join(pieces: readonly string[], literals: readonly string[]): string {
  let value = '';
  for (let i = 0; i < pieces.length; i++) value += i % 2 ? literals[+pieces[i]!] : pieces[i];
  return value;
}

/** Empty for a value that can fill no hole. */
export function toLiteral(value: unknown): string {
  return typeof value === 'boolean' ? String(value) : (idText(value) ?? '');
}
