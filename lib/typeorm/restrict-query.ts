import type { EntityMetadata, ObjectLiteral, QueryBuilder, WhereExpressionBuilder } from 'typeorm';
import { ConfigurationError, recordTypeOf, type PermittedRecords } from '../adapter/index.js';
import { DIALECTS } from '../sql/dialects.js';
import { isBound } from '../sql/pieces.js';
import { writeFilter } from '../sql/write-filter.js';
import { dialectOf, entityWriter, mappingOf, toStoredDay } from './entity-metadata.js';
import { toNamedSql } from './named-sql.js';

type Query = QueryBuilder<ObjectLiteral>;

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
  // TypeORM 0.3 has only the older name.
  const dialect = DIALECTS[dialectOf(query.dataSource ?? query.connection, 'restrictQuery')];
  const writer = entityWriter(metadata, dialect, 'restrictQuery');
  const sql = toNamedSql(
    writeFilter('restrictQuery', permitted, dialect, writer).map((piece) =>
      isBound(piece) && piece.field
        ? { value: toStoredDay(metadata, piece.field, piece.value) }
        : piece,
    ),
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

/** In a write, TypeORM replaces each word that is named like a property, unless a comment touches it. */
function keepingNames(sql: string, metadata: EntityMetadata): string {
  return sql.replace(/(?<=[\s=(])\w+(?=[\s=),]|$)/g, (word) =>
    metadata.findColumnWithPropertyPath(word) ? `${word}/**/` : word,
  );
}
