import type { EntityMetadata, ObjectLiteral, QueryBuilder, WhereExpressionBuilder } from 'typeorm';
import { ConfigurationError, recordTypeOf, type PermittedRecords } from '../adapter/index.js';
import { isDate } from '../sql/arguments.js';
import { DIALECTS, type DialectName } from '../sql/dialects.js';
import { isBound, sqlWriter, writeSql, type Piece } from '../sql/write-sql.js';
import { checkColumn } from './check-column.js';
import { withComparisons, withStoredValues, type FieldMapping } from './field-mapping.js';
import { toNamedSql } from './named-sql.js';

type Query = QueryBuilder<ObjectLiteral>;

const DRIVERS: Readonly<Record<DialectName, RegExp>> = {
  postgres: /postgres$/,
  mysql: /mysql$|^mariadb$/,
  sqlite: /sqlite|^(?:sqljs|capacitor|cordova|expo|nativescript|react-native)$/,
};

/**
 * Keeps a select, update or delete to the permitted records of its main entity. No `where` or
 * `orWhere` can widen it.
 */
export function restrictQuery<Builder extends WhereExpressionBuilder>(
  permitted: PermittedRecords,
  builder: Builder,
): Builder {
  recordTypeOf(permitted, 'restrictQuery');
  const query = outsideBrackets(builder as unknown as Query);
  const map = query?.expressionMap as typeof query.expressionMap | undefined;
  // TypeORM joins this text to all of the WHERE, each in parentheses, and `clone` keeps it.
  if (
    typeof map?.extraAppendedAndWhereCondition !== 'string' ||
    !map.mainAlias?.hasMetadata ||
    map.queryType === 'insert'
  ) {
    throw new ConfigurationError(
      "restrictQuery takes the query builder of an entity, as from repository.createQueryBuilder('d'), that selects, updates or deletes.",
    );
  }
  const { name, metadata } = map.mainAlias;
  const dialect = DIALECTS[dialectOf(query)];
  const stored = withStoredValues(sqlWriter(dialect), (field) => mappingOf(metadata, field));
  const writer = withComparisons(stored, (comparison, write) => {
    checkColumn('restrictQuery', comparison, [mappingOf(metadata, comparison.field)]);
    return write(comparison);
  });
  const sql = toNamedSql(
    writeSql(permitted, dialect, writer).map((piece) => asDay(piece, metadata)),
  );
  const hasAlias = map.aliasNamePrefixingEnabled;
  const rule = sql.write((field) => {
    const { relation = field, query: subquery } = mappingOf(metadata, field);
    if (hasAlias) return subquery ? `(${subquery(query.escape(name))})` : `${name}.${relation}`;
    if (!subquery) return relation;
    return `(${keepingNames(subquery(query.escape(metadata.tableName)), metadata)})`;
  });
  const before = map.extraAppendedAndWhereCondition;
  map.extraAppendedAndWhereCondition = before ? `(${before}) AND ${rule}` : rule;
  query.setParameters(sql.parameters);
  return builder;
}

/**
 * Of the builder inside `Brackets` TypeORM keeps only the `where`s, so the rule goes on the query
 * around it. A subquery has a parent too, but an alias of its own.
 */
function outsideBrackets(query: Query): Query {
  const parent = (query as unknown as { parentQueryBuilder?: Query } | undefined)
    ?.parentQueryBuilder;
  const isInBrackets = parent && parent.expressionMap.mainAlias === query.expressionMap.mainAlias;
  return isInBrackets ? outsideBrackets(parent) : query;
}

function mappingOf(metadata: EntityMetadata, field: string): FieldMapping {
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

/** In a write, TypeORM replaces each word that is named like a property, unless a comment touches it. */
function keepingNames(sql: string, metadata: EntityMetadata): string {
  return sql.replace(/(?<=[\s=(])\w+(?=[\s=),]|$)/g, (word) =>
    metadata.findColumnWithPropertyPath(word) ? `${word}/**/` : word,
  );
}

/** TypeORM gives a day as text, which is read as UTC. A driver would send a `Date` in local time. */
function asDay(piece: Piece, metadata: EntityMetadata): Piece {
  if (!isBound(piece) || !isDate(piece.value)) return piece;
  const isDay = metadata.findColumnWithPropertyPath(piece.field)?.type === 'date';
  return isDay ? { ...piece, value: piece.value.toISOString().slice(0, 10) } : piece;
}

function dialectOf(query: Query): DialectName {
  // TypeORM 0.3 has only the older name.
  const driver = (query.dataSource ?? query.connection).options.type;
  const dialect = (Object.keys(DRIVERS) as DialectName[]).find((each) =>
    DRIVERS[each].test(driver),
  );
  if (dialect) return dialect;
  throw new ConfigurationError(
    `restrictQuery writes SQL for Postgres, MySQL and SQLite, and not for "${driver}". Build the filter with foldCondition.`,
  );
}
