import { ConfigurationError, type TypeFields } from '../adapter/index.js';
import { isObject } from '../sql/arguments.js';

const COLUMN = /^[^.]+$/;
const TABLE = /^[^.\s]+(?:\.[^.\s]+)?$/;

export type Columns = Readonly<Record<string, string | undefined>>;

export const COLUMNS = [
  'an object of bare column names, such as { ownerId: "owner_id" }',
  (value: unknown): boolean =>
    isObject(value) &&
    Object.values(value).every((name) => typeof name === 'string' && COLUMN.test(name)),
] as const;

export function isTableName(name: unknown): name is string {
  return typeof name === 'string' && TABLE.test(name);
}

/** The column of each field, as the app spells it in a query. Plugins may still rename it. */
export function columnsOf(
  caller: string,
  { name, fields }: TypeFields,
  columns: Columns,
): Map<string, string> {
  const given = new Map(Object.entries(columns));
  const stray = [...given.keys()].find((field) => !fields.has(field));
  if (stray !== undefined)
    throw new ConfigurationError(`"columns" names "${stray}", which is no field of "${name}".`);
  const columnOf = (field: string): string => {
    const column = given.get(field) ?? field;
    if (COLUMN.test(column)) return column;
    throw new ConfigurationError(
      `${caller} cannot tell the column of "${field}". Name it in "columns".`,
    );
  };
  return new Map([...fields.keys()].map((field) => [field, columnOf(field)]));
}
