// Enums of numbers. MySQL takes a number for a position in the enum, which starts at 1.
import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import { int, MySqlDialect, mysqlEnum, mysqlTable } from 'drizzle-orm/mysql-core';
import { toDrizzle } from 'nestjs-shiro/drizzle';
import { restrictQuery, toTypeOrm } from 'nestjs-shiro/typeorm';
import { Column, DataSource, Entity, PrimaryColumn } from 'typeorm';
import { describeWithMariaDb, openMariaDb } from '../realms/databases.js';
import { startPostgres } from '../support/postgres.js';
import { describeWithPostgres } from '../support/system.js';
import { inScope, sortedIds } from './subjects.js';

enum Level {
  Public,
  Internal,
  Secret,
}
const byName = { to: (name) => Level[name], from: (level) => Level[level] };
const inTens = { to: (tens) => tens / 10, from: (level) => level * 10 };
const publicAsNull = { to: (level) => level ?? Level.Public, from: (level) => level || null };

@Entity()
class Doc {
  @PrimaryColumn('int') id;
  @Column('simple-enum', { enum: Level }) level;
  @Column('simple-enum', { enum: Level, transformer: byName }) named;
  @Column('simple-enum', { enum: Level, transformer: inTens }) tens;
  @Column('simple-enum', { enum: Level, transformer: publicAsNull }) optional;
}

// SQLite has no such type.
@Entity()
class Memo {
  @PrimaryColumn('int') id;
  @Column('enum', { enum: Level }) grade;
  @Column('enum', { enum: [1, 2], default: 1 }) stars;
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
        optional: level,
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

  it.each<[object, number[]]>([
    [{ ne: Level.Secret }, [2]],
    [{ isNull: false }, [2, 3]],
    [{ isNull: true }, [1]],
  ])('follows a transformer that changes only null, for %j', async (test, ids) => {
    const permitted = await by('optional', 'integer', test);
    expect(sortedIds(permitted.filter(await source.manager.find(Doc)))).toEqual(ids);
    expect(await restricted(permitted)).toEqual(ids);
  });

  it('does not take the value that stands for null for a value', async () => {
    const permitted = await by('optional', 'string', { in: [Level.Public, Level.Secret] });
    expect(await restricted(permitted)).toEqual([3]);
    await expect(found(permitted)).rejects.toThrow('Use restrictQuery');
    expect(await found(await by('optional', 'string', Level.Secret))).toEqual([3]);
  });

  if (type === 'mariadb')
    it('toDrizzle compares it as a number only if each value is its own position', async () => {
      await source.manager.insert(Memo, [
        { id: 1, grade: Level.Public, stars: 1 },
        { id: 2, grade: Level.Secret, stars: 2 },
      ]);
      const memos = mysqlTable('memo', {
        id: int('id'),
        grade: mysqlEnum('grade', ['0', '1', '2']),
        stars: mysqlEnum('stars', ['1', '2']),
      });
      const notTwo = async (field: string, fieldType: string) => {
        const where = toDrizzle(await by(field, fieldType, { ne: 2 }), memos);
        const { sql, params } = new MySqlDialect().sqlToQuery(where);
        return sortedIds(await source.query(`SELECT id FROM memo WHERE ${sql}`, params));
      };
      expect([await notTwo('grade', 'string'), await notTwo('stars', 'integer')]).toEqual([
        [1],
        [1],
      ]);
      await expect(notTwo('grade', 'integer')).rejects.toThrow('cannot compare the enum "grade"');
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
