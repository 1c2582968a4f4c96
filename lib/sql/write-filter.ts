import {
  ConfigurationError,
  foldCondition,
  recordTypeOf,
  type Exists,
  type PermittedRecords,
} from '../adapter/index.js';
import { withDateRanges } from './date-ranges.js';
import { DIALECTS } from './dialects.js';
import { isBound, type Piece } from './pieces.js';
import type { SqlTable } from './sql-table.js';
import { RelatedWriter } from './write-related.js';
import { checkParameters, sqlWriter, type Dialect } from './write-sql.js';

/** The condition of a list, for each adapter that writes SQL. `caller` is its name. */
export function writeFilter(
  caller: string,
  permitted: PermittedRecords,
  dialect: Dialect,
  writer = sqlWriter(dialect),
): readonly Piece[] {
  const related = relatedWriterOf(caller, permitted, dialect);
  const pieces = foldCondition(permitted, {
    ...withDateRanges(writer),
    related: (node) => related!.forList(node as Exists),
  });
  checkParameters(pieces.filter(isBound).length, dialect);
  return pieces;
}

function relatedWriterOf(
  caller: string,
  permitted: PermittedRecords,
  dialect: Dialect,
): RelatedWriter | undefined {
  const { name, table, needsJoins, isBulk } = recordTypeOf(permitted, caller);
  if (!needsJoins) return undefined;
  const ofSource = (table as Partial<SqlTable>).sql?.dialect;
  if (!ofSource) {
    throw new ConfigurationError(
      `${caller} cannot write the relations of "${name}". Use the adapter that goes with its "recordSource", such as toPrisma with fromPrisma.`,
    );
  }
  const isOther = ([key, each]: [string, Dialect]): boolean =>
    each.name === dialect.name && key !== ofSource;
  if (!Object.entries(DIALECTS).some(isOther)) return new RelatedWriter(ofSource, isBulk);
  throw new ConfigurationError(
    `${caller} writes for ${dialect.name}, but the "recordSource" of "${name}" is on ${DIALECTS[ofSource].name}. Both must be for the database that has its table.`,
  );
}
