// `toTypeOrm` is not told its entity. Another class must not lend it a virtual column.
import { afterAll, beforeAll, expect, it } from '@jest/globals';
import { toTypeOrm } from 'nestjs-shiro/typeorm';
import { Column, DataSource, Entity, EntitySchema, PrimaryColumn, VirtualColumn } from 'typeorm';
import { inScope, sortedIds } from './subjects.js';

const ALWAYS_OPEN = { type: 'varchar', query: () => "SELECT 'open'" } as const;
const shouted = { to: (text) => text.toUpperCase(), from: (text) => text.toLowerCase() };

@Entity()
class Note {
  @PrimaryColumn('int') id;
  @VirtualColumn(ALWAYS_OPEN) status;
}

const ArchivedNote = new EntitySchema<any>({
  name: 'ArchivedNote',
  columns: { id: { type: 'int', primary: true }, status: { type: 'varchar' } },
});

@Entity()
class Task {
  @PrimaryColumn('int') id;
  @Column('varchar') state;
  @Column('varchar', { transformer: shouted }) stage;
}

@Entity()
class Project {
  @PrimaryColumn('int') id;
  @VirtualColumn(ALWAYS_OPEN) state;
  @Column('varchar') stage;
  @Column('boolean') isDone;
}

let source: DataSource;
beforeAll(async () => {
  const entities = [Note, ArchivedNote, Task, Project];
  source = await new DataSource({ type: 'sqljs', entities, synchronize: true }).initialize();
  for (const [place, each] of ['open', 'closed'].entries()) {
    await source.manager.insert(ArchivedNote, { id: place + 1, status: each });
    await source.manager.insert(Task, { id: place + 1, state: each, stage: each });
  }
});
afterAll(() => source.destroy());

/** `isDone` stands for a getter, which only a project has as a column. */
async function notClosed(name: string, field: string) {
  const fields = { id: 'integer', [field]: 'string', isDone: 'boolean' };
  return toTypeOrm(await inScope({ [field]: { ne: 'closed' } }, { name, fields }));
}

it('reads the own column of an EntitySchema, beside a class that is named like the type', async () => {
  expect(
    sortedIds(await source.manager.findBy(ArchivedNote, await notClosed('note', 'status'))),
  ).toEqual([1]);
});

it.each(['Task', 'Tasks', 't'])(
  'goes by the class that is named like the type too, under the alias %s',
  async (alias) => {
    const tasks = async (field: string) =>
      source.manager
        .createQueryBuilder(Task, alias)
        .where(await notClosed('task', field))
        .getMany();
    expect(sortedIds(await tasks('state'))).toEqual([1]);
    await expect(tasks('stage')).rejects.toThrow('Use restrictQuery');
  },
);
