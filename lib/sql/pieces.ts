/** SQL text, a column, or a value to bind. Each adapter spells the last two its own way. */
export type Piece = string | { readonly column: string } | Bound;

export interface Bound {
  /** Unset for a value that is already in the form that its column stores. */
  readonly field?: string;
  readonly value: unknown;
}

type Pieces = Piece | readonly Piece[];

export function isBound(piece: Piece): piece is Bound {
  return typeof piece === 'object' && 'value' in piece;
}

/** A template for pieces, which keeps a long statement readable. */
export function sql(texts: TemplateStringsArray, ...values: Pieces[]): Piece[] {
  const pieces: Piece[] = [texts[0]!];
  values.forEach((value, place) => append(append(pieces, value), texts[place + 1]!));
  return pieces;
}

export function joinPieces(parts: readonly Pieces[], word: string): Piece[] {
  const pieces: Piece[] = [];
  parts.forEach((part, place) => append(place > 0 ? append(pieces, word) : pieces, part));
  return pieces;
}

/** Texts that meet become one, since a nested statement is copied once for each level. */
function append(pieces: Piece[], more: Pieces): Piece[] {
  const last = pieces.length - 1;
  if (Array.isArray(more)) for (const piece of more as Piece[]) append(pieces, piece);
  else if (typeof more === 'string' && last >= 0 && typeof pieces[last] === 'string')
    pieces[last] += more;
  else pieces.push(more as Piece);
  return pieces;
}

/** For a driver. It adds the values to `params`, of which the first is number `first` on Postgres. */
export function toText(
  pieces: readonly Piece[],
  dialect: string,
  params: unknown[],
  { first = 1, columns }: { first?: number; columns?: ReadonlyMap<string, string> } = {},
): string {
  let text = '';
  for (const piece of pieces) {
    if (typeof piece === 'string') text += piece;
    else if (!isBound(piece)) text += columns!.get(piece.column);
    else {
      params.push(piece.value);
      text += dialect === 'postgres' ? `$${first + params.length - 1}` : '?';
    }
  }
  return text;
}
