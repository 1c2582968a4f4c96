import type {
  CommonTableExpressionNameNode,
  InsertQueryNode,
  JoinNode,
  FromNode,
  MergeQueryNode,
  OperationNode,
  TableNode,
} from 'kysely';
import { ConfigurationError } from '../adapter/index.js';
import type { Piece } from '../sql/pieces.js';
import { nameOf, nodesOf, tableOf } from './nodes.js';
import { goesBy } from './restrict.js';

/** A `with` can hold writes that change existing rows, and have no place for the rule. */
export function refuseUpserts(statement: OperationNode, table: string): void {
  const upserts = nodesOf<InsertQueryNode>(statement, 'InsertQueryNode').filter(
    ({ onConflict }) => onConflict?.updates,
  );
  const entries = [
    ...upserts.map(({ into }) => into),
    ...nodesOf<MergeQueryNode>(statement, 'MergeQueryNode').flatMap(({ into, using }) => [
      into,
      using?.table,
    ]),
  ];
  if (!entries.some((entry) => entry && goesBy(entry, table))) return;
  throw new ConfigurationError(
    `toKysely cannot filter "${table}" in a merge, or in an insert that updates on a conflict. Write the update as a query of its own.`,
  );
}

/** The rule would read such a `with` in the place of its related table. */
export function refuseHiddenTables(statement: OperationNode, rule: readonly Piece[]): void {
  const names = withNamesOf(statement);
  if (names.length === 0) return;
  const text = rule.filter((piece) => typeof piece === 'string').join(' ');
  // A name with no dot on either side is a table's. Only Postgres minds its case.
  const tables = [...text.matchAll(/(?:\.?(?:"[^"]*"|`[^`]*`))+/g)].map(([name]) =>
    name.slice(1, -1).toLowerCase(),
  );
  const hiding = names.find((name) => tables.includes(name.toLowerCase()));
  if (hiding === undefined) return;
  throw new ConfigurationError(
    `The query given to toKysely has a "with" named "${hiding}", which hides a table that the rule reads. Give it another name.`,
  );
}

/** Otherwise the rows of one schema would be judged by the related rows of another. */
export function refuseOtherSchema(
  statement: OperationNode,
  restricted: readonly OperationNode[],
  source: TableNode,
  type: string,
): void {
  const names = withNamesOf(statement);
  const isStored = (table: TableNode | undefined): table is TableNode =>
    table !== undefined && (table.table.schema !== undefined || !names.includes(nameOf(table)));
  const tables = restricted.map(tableOf).filter(isStored);
  // The rows of a subquery or a `with` come from somewhere else in the statement.
  if (tables.length < restricted.length) {
    const entries = [
      ...nodesOf<FromNode>(statement, 'FromNode').flatMap(({ froms }) => froms),
      ...nodesOf<JoinNode>(statement, 'JoinNode').map(({ table }) => table),
    ];
    for (const table of entries.map(tableOf))
      if (table && nameOf(table) === nameOf(source)) tables.push(table);
  }
  const other = tables.find((table) => schemaOf(table) !== schemaOf(source));
  if (!other) return;
  throw new ConfigurationError(
    `The query given to toKysely has "${nameOf(other)}" in ${schemaOf(other)}, but the "recordSource" of "${type}" reads ${schemaOf(source)}, and so would the rule's relations. Give both the same schema.`,
  );
}

function schemaOf({ table: { schema } }: TableNode): string {
  return schema ? `the schema "${schema.name}"` : 'the default schema';
}

function withNamesOf(statement: OperationNode): string[] {
  return nodesOf<CommonTableExpressionNameNode>(statement, 'CommonTableExpressionNameNode').map(
    ({ table }) => nameOf(table),
  );
}
