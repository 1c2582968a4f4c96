import { ConfigurationError } from '../adapter/index.js';
import { isChangedBy, isEnum, type AnyComparison, type FieldMapping } from './field-mapping.js';

const ENCODED_TYPES: readonly unknown[] = ['json', 'jsonb', 'simple-json', 'simple-array', 'set'];

/**
 * Refuses a comparison that the database would make with something other than the field's value.
 * There are several `mappings` if the entity is not known, and then they have to agree.
 */
export function checkColumn(
  caller: string,
  comparison: AnyComparison,
  mappings: readonly FieldMapping[],
): void {
  const { field, op } = comparison;
  // TypeORM would write the name of a join table's column, which this table may happen to have too.
  if (mappings.every(({ needsJoin }) => needsJoin)) {
    throw new ConfigurationError(
      `${caller} cannot filter by "${field}", which is in a relation and not in one column of the entity's table. Declare the relation in "related", and write { relation: { some: condition } }.`,
    );
  }
  if (op === 'isNull' || op === 'isNotNull') return;
  if (mappings.every(({ type, isArray }) => isArray || ENCODED_TYPES.includes(type))) {
    throw new ConfigurationError(
      `${caller} cannot compare "${field}", which is stored as JSON or an array. Use a plain column.`,
    );
  }
  // MySQL takes a number for a position in the enum, and SQLite orders its values as text.
  const isByName = (mapping: FieldMapping): boolean =>
    'values' in comparison && (comparison.type === 'string' || isChangedBy(comparison, mapping));
  if (mappings.every((each) => isEnum(each) && !isByName(each))) {
    throw new ConfigurationError(
      `${caller} cannot compare the enum "${field}" as a number. Make it a "string" in the type's fields, and list its values in place of a range.`,
    );
  }
}
