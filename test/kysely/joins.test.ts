import { expect, it } from '@jest/globals';
import { sql } from 'kysely';
import { toKysely } from 'nestjs-shiro/kysely';
import { permittedBy } from '../records/subjects.js';
import { compiling as db } from './compiling.js';

const docs = () => db.selectFrom('docs');
const spaces = () => db.selectFrom('spaces');

it.each<[string, () => any, string | undefined]>([
  [
    'before a right join',
    () => docs().rightJoin('spaces', 'spaces.id', 'docs.id'),
    'optional side',
  ],
  ['before a full join', () => docs().fullJoin('spaces', 'spaces.id', 'docs.id'), 'optional side'],
  ['in a full join', () => spaces().fullJoin('docs', 'spaces.id', 'docs.id'), 'optional side'],
  [
    'in an inner join before a right join',
    () =>
      spaces().innerJoin('docs', 'spaces.id', 'docs.id').rightJoin('tags', 'tags.id', 'docs.id'),
    'optional side',
  ],
  ['in a right join', () => spaces().rightJoin('docs', 'spaces.id', 'docs.id'), undefined],
  [
    'in a left join before a right join',
    () => spaces().leftJoin('docs', 'spaces.id', 'docs.id').rightJoin('tags', 'tags.id', 'docs.id'),
    undefined,
  ],
  [
    'in sql.table',
    () => docs().leftJoin(sql.table('docs').as('p'), 'p.id', 'docs.id'),
    'inside sql.table()',
  ],
  [
    'beside another sql.table',
    () => docs().leftJoin(sql.table('tags').as('p'), 'p.id', 'docs.id'),
    undefined,
  ],
])('a table %s is filtered, or else refused for an admin too', async (_, build, refusal) => {
  const compileFor = async (grant: string) =>
    build()
      .selectAll()
      .$call(toKysely(await permittedBy([grant]), 'docs'))
      .compile();
  if (refusal) await expect(compileFor('*')).rejects.toThrow(refusal);
  else expect((await compileFor('doc:read:7')).parameters).toEqual([[7]]);
});
