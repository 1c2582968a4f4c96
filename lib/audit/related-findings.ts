import type { Link, LinkedType } from '../conditions/rule-tree.js';
import { quote } from '../errors.js';
import { typesFrom } from '../fields/guarded-type.js';
import type { RecordTypes } from '../records/record-types.js';
import type { Finding } from './finding.js';

/** Every relation that a rule of this type could follow, the nearest first. */
export function linksFrom(type: LinkedType): Link[] {
  return typesFrom(type).flatMap(({ links }) => [...links.values()]);
}

/** An arrow function for each `fromSql` looks like a database for each, and every join is then lost. */
export function separateDatabases(records: RecordTypes): Finding[] {
  return records.listAll().flatMap(({ links }) =>
    [...links.values()].flatMap(({ name, from, to }) => {
      const [own, other] = [from.table, to.table];
      if (own.database === other.database || !(own.canJoin && other.canJoin)) return [];
      return {
        id: `separate-databases:${from.name}.${name}`,
        message: `The relation ${quote(name)} of ${quote(from.name)} is followed by lists of ids, since ${quote(to.name)} seems to be in another database. To have them joined, give both sources the very same "query" function, data source or client.`,
        harmlessIf: 'If they are in different databases',
        isNotice: true,
      };
    }),
  );
}
