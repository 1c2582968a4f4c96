import type { DataSource, EntityMetadata, ObjectLiteral, Repository } from 'typeorm';
import { ConfigurationError, type RecordSource, type TypeFields } from '../adapter/index.js';
import { withDateRanges } from '../sql/date-ranges.js';
import { DIALECTS } from '../sql/dialects.js';
import { openTable } from '../sql/open-table.js';
import { joinPieces, sql, toText, type Piece } from '../sql/pieces.js';
import type { TableSql } from '../sql/sql-table.js';
import {
  dialectOf,
  entityWriter,
  mappingOf,
  toStoredDay,
  type EntityTable,
} from './entity-metadata.js';
import { fromStored } from './field-mapping.js';

/** A `recordSource` for an entity. Its soft-deleted rows do not exist for a rule. */
export function fromTypeOrm<Entity extends ObjectLiteral>(
  repository: Repository<Entity>,
): RecordSource {
  return {
    open(type) {
      if (typeof repository?.findOneBy !== 'function' || !('target' in repository))
        throw new ConfigurationError("fromTypeOrm takes an entity's repository.");
      const { metadata, manager } = repository;
      // TypeORM 0.3 has only the older name.
      const dataSource = manager.dataSource ?? manager.connection;
      const table = tableOf(type, metadata, dataSource);
      const opened = openTable(type, table, {
        database: dataSource,
        run(pieces) {
          const params: unknown[] = [];
          return manager.query(toText(pieces, table.dialect, params), params);
        },
        decode: (field, stored) => fromStored(stored, mappingOf(metadata, field)),
      });
      const keysOf = (field: string): string[] => relationsOn(metadata, field);
      return { ...opened, metadata, keysOf } satisfies EntityTable;
    },
  };
}

/** `space.id` is in the relation's join column, which may also be a property such as `spaceId`. */
function columnNameOf(metadata: EntityMetadata, field: string): string | undefined {
  const { relation: path = field } = mappingOf(metadata, field);
  const joinColumn = metadata.relationsWithJoinColumns.flatMap(({ propertyPath, joinColumns }) =>
    joinColumns.filter((each) => `${propertyPath}.${each.referencedColumn!.propertyPath}` === path),
  )[0];
  return (joinColumn ?? metadata.findColumnWithPropertyPath(path))?.databaseName;
}

/** Those whose foreign key is in the field's column. */
function relationsOn(metadata: EntityMetadata, field: string): string[] {
  const name = columnNameOf(metadata, field);
  return metadata.relationsWithJoinColumns
    .filter(({ joinColumns }) => joinColumns.some(({ databaseName }) => databaseName === name))
    .map(({ propertyPath }) => propertyPath);
}

function tableOf(type: TypeFields, metadata: EntityMetadata, dataSource: DataSource): TableSql {
  const dialect = dialectOf(dataSource, 'fromTypeOrm');
  const escape = (name: string): string => dataSource.driver.escape(name);
  const columnOf = (field: string): ((alias: string) => string) => {
    const mapping = mappingOf(metadata, field);
    if (mapping.needsJoin) {
      throw new ConfigurationError(
        `"${field}" is in a relation of ${metadata.name}, and not in a column of its table. Make the table that has the column a record type, and name it in "related". For @ManyToMany, that is the join table.`,
      );
    }
    const { query } = mapping;
    if (query) return (alias) => `(${query(alias)})`;
    const name = columnNameOf(metadata, field);
    if (name !== undefined) return (alias) => `${alias}.${escape(name)}`;
    throw new ConfigurationError(
      `fromTypeOrm found no column "${field}" in the entity ${metadata.name}. Give "fields" only its columns.`,
    );
  };
  const columns = new Map([...type.fields.keys()].map((field) => [field, columnOf(field)]));
  const { deleteDateColumn, discriminatorColumn, parentEntityMetadata } = metadata;
  const kinds = [metadata, ...metadata.childEntityMetadatas].flatMap(({ discriminatorValue }) =>
    discriminatorValue === undefined ? [] : { value: discriminatorValue },
  );
  return {
    dialect,
    name: metadata.tablePath.split('.').map(escape).join('.'),
    column: (alias, field) => columns.get(field)!(alias),
    present(alias) {
      const conditions: Piece[][] = [];
      if (deleteDateColumn)
        conditions.push([`${alias}.${escape(deleteDateColumn.databaseName)} IS NULL`]);
      // Under single-table inheritance, the table has the rows of other entities too.
      if (discriminatorColumn && parentEntityMetadata)
        conditions.push(
          sql`${alias}.${escape(discriminatorColumn.databaseName)} IN (${joinPieces(kinds, ', ')})`,
        );
      return conditions;
    },
    writer: withDateRanges(entityWriter(metadata, DIALECTS[dialect], 'fromTypeOrm')),
    encode: (field, value) => toStoredDay(metadata, field, value),
  };
}
