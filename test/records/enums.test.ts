// TypeORM's enums of numbers. MySQL takes a number for a position in the enum, which starts at 1.
import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import { restrictQuery, toTypeOrm } from 'nestjs-shiro/typeorm';
import { Column, DataSource, Entity, PrimaryColumn } from 'typeorm';
import { describeWithMariaDb, openMariaDb } from '../realms/databases.js';
import { describeWithPostgres, startPostgres } from '../support/postgres.js';
import { inScope, sortedIds } from './subjects.js';

enum Level {
  Public,
  Internal,
  Secret,
}
const byName = { to: (name) => Level[name], from: (level) => Level[level] };
const inTens = { to: (tens) => tens / 10, from: (level) => level * 10 };

@Entity()
class Doc {
  @PrimaryColumn('int') id;
  @Column('simple-enum', { enum: Level }) level;
  @Column('simple-enum', { enum: Level, transformer: byName }) named;
  @Column('simple-enum', { enum: Level, transformer: inTens }) tens;
}

// SQLite has no such type.
@Entity()
class Memo {
  @PrimaryColumn('int') id;
  @Column('enum', { enum: Level }) grade;
}

describe('an enum of numbers, on SQLite', () => testsOn('sqljs'));
describeWithPostgres('an enum of numbers, on Postgres', () => testsOn('postgres'));
describeWithMariaDb('an enum of numbers, on MariaDB', () => testsOn('mariadb'));

function testsOn(type: 'sqljs' | 'postgres' | 'mariadb') {
  let postgres, mariadb, source: DataSource;
  beforeAll(async () => {
    postgres = type === 'postgres' ? await startPostgres() : undefined;
    mariadb = type === 'mariadb' ? await openMariaDb() : undefined;
    const address = mariadb ? { ...mariadb.address, username: 'root' } : { url: postgres?.url };
    const entities = type === 'sqljs' ? [Doc] : [Doc, Memo];
    source = await new DataSource({ type, ...address, entities, synchronize: true }).initialize();
    for (const level of [Level.Public, Level.Internal, Level.Secret])
      await source.manager.insert(Doc, {
        id: level + 1,
        level,
        named: Level[level],
        tens: level * 10,
      });
  });
  afterAll(async () => {
    await source?.destroy();
    await Promise.all([postgres?.stop(), mariadb?.close()]);
  });

  const by = (field: string, fieldType: string, test: unknown) =>
    inScope({ [field]: test }, { fields: { id: 'integer', [field]: fieldType } });
  const restricted = async (permitted, entity: any = Doc) =>
    sortedIds(
      await restrictQuery(permitted, source.manager.createQueryBuilder(entity, 'd')).getMany(),
    );
  const found = async (permitted, entity: any = Doc) =>
    sortedIds(await source.manager.findBy(entity, toTypeOrm(permitted)));

  it('lists what includes does, as a string', async () => {
    const permitted = await by('level', 'string', { ne: Level.Secret });
    expect([
      sortedIds(permitted.filter(await source.manager.find(Doc))),
      await restricted(permitted),
      await found(permitted),
    ]).toEqual([
      [1, 2],
      [1, 2],
      [1, 2],
    ]);
  });

  it.each([
    ['named', 'string', 'Secret'],
    ['tens', 'integer', 20],
  ])('follows the transformer of %s', async (field, fieldType, secret) => {
    expect(await restricted(await by(field, fieldType, { ne: secret }))).toEqual([1, 2]);
  });

  it.each<[string, string, unknown, object]>([
    ['level', 'integer', { ne: Level.Secret }, Doc],
    ['level', 'number', Level.Internal, Doc],
    ['level', 'integer', { gte: Level.Internal }, Doc],
    ['tens', 'integer', { gte: 10 }, Doc],
    ...(type === 'sqljs' ? [] : [['grade', 'integer', { ne: Level.Secret }, Memo] as any]),
  ])('refuses %s as a number (%s) for %j', async (field, fieldType, test, entity) => {
    for (const list of [restricted, found])
      await expect(list(await by(field, fieldType, test), entity)).rejects.toThrow(
        `cannot compare the enum "${field}" as a number`,
      );
  });
}
