import { randomUUID } from 'node:crypto';
import { isBound, type Piece } from '../sql/pieces.js';

/** SQL as TypeORM takes it: with property paths and named parameters. */
export interface NamedSql {
  readonly parameters: Record<string, unknown>;
  /** `pathOf` gives the SQL of a field, such as `d.ownerId`. */
  write(pathOf: (field: string) => string): string;
}

export function toNamedSql(pieces: readonly Piece[]): NamedSql {
  // Two rules in one query must not share a parameter's name.
  const name = `shiro${randomUUID().slice(-12)}`;
  const parameters: Record<string, unknown> = {};
  const named = pieces.map((piece, place) => {
    if (!isBound(piece)) return piece;
    parameters[`${name}_${place}`] = piece.value;
    return `:${name}_${place}`;
  });
  return {
    parameters,
    write: (pathOf) =>
      named.map((piece) => (typeof piece === 'string' ? piece : pathOf(piece.column))).join(''),
  };
}
