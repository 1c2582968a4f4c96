import type { DataSource, EntityMetadata } from 'typeorm';
import { ConfigurationError, type ConditionVisitor, type RecordTable } from '../adapter/index.js';
import { isDate } from '../sql/arguments.js';
import type { DialectName } from '../sql/dialects.js';
import type { Piece } from '../sql/pieces.js';
import { sqlWriter, type Dialect } from '../sql/write-sql.js';
import { checkColumn } from './check-column.js';
import { withComparisons, withStoredValues, type FieldMapping } from './field-mapping.js';

// For the callers that are told their entity. `caller` is their name, for errors.

/** What `fromTypeOrm` opens. */
export interface EntityTable extends RecordTable {
  readonly metadata: EntityMetadata;
}

const DRIVERS: Readonly<Record<DialectName, RegExp>> = {
  postgres: /postgres$/,
  mysql: /mysql$|^mariadb$/,
  sqlite: /sqlite|^(?:sqljs|capacitor|cordova|expo|nativescript|react-native)$/,
};

/** Writes each comparison about the values that the entity's columns hold. */
export function entityWriter(
  metadata: EntityMetadata,
  dialect: Dialect,
  caller: string,
): ConditionVisitor<readonly Piece[]> {
  const stored = withStoredValues(sqlWriter(dialect), (field) => mappingOf(metadata, field));
  return withComparisons(stored, (comparison, write) => {
    checkColumn(caller, comparison, [mappingOf(metadata, comparison.field)]);
    return write(comparison);
  });
}

export function mappingOf(metadata: EntityMetadata, field: string): FieldMapping {
  const column = metadata.columns.find(
    ({ propertyPath, isVirtual }) => propertyPath === field && !isVirtual,
  );
  if (column) {
    const { transformer, type, query, isArray } = column;
    return { transformer, type, query, isArray };
  }
  const { relation } =
    metadata.relationIds.find(({ propertyName }) => propertyName === field) ?? {};
  const path = relation?.propertyPath ?? field;
  const through = metadata.relations.find((each) => `${path}.`.startsWith(`${each.propertyPath}.`));
  if (!through) return {};
  // The join columns of a many-to-many relation are those of its join table.
  const { propertyPath, joinColumns, isManyToMany } = through;
  // A foreign key holds what the related entity's key does.
  for (const { referencedColumn } of isManyToMany ? [] : joinColumns) {
    const { transformer, type, propertyPath: key } = referencedColumn!;
    const foreignKey = `${propertyPath}.${key}`;
    if (path === propertyPath && joinColumns.length === 1)
      return { transformer, type, relation: foreignKey };
    if (path === foreignKey) return { transformer, type, isOfRelated: true };
  }
  return { needsJoin: true };
}

/** TypeORM gives a day as text, which is read as UTC. A driver would send a `Date` in local time. */
export function toStoredDay(metadata: EntityMetadata, field: string, value: unknown): unknown {
  const isDay = isDate(value) && metadata.findColumnWithPropertyPath(field)?.type === 'date';
  return isDay ? value.toISOString().slice(0, 10) : value;
}

export function dialectOf({ options }: DataSource, caller: string): DialectName {
  const dialect = (Object.keys(DRIVERS) as DialectName[]).find((each) =>
    DRIVERS[each].test(options.type),
  );
  if (dialect) return dialect;
  throw new ConfigurationError(
    `${caller} writes SQL for Postgres, MySQL and SQLite, and not for "${options.type}". Build the filter with foldCondition.`,
  );
}
