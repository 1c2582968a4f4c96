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
  const parts: Pieces[] = [];
  for (const [place, text] of texts.entries()) parts.push(text, values[place] ?? []);
  return ([] as Piece[]).concat(...parts);
}

export function joinPieces(parts: readonly Pieces[], word: string): Piece[] {
  return ([] as Piece[]).concat(...parts.flatMap((part, place) => (place ? [word, part] : [part])));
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
