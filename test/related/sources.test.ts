// What each source has to know of its own library.
import 'reflect-metadata';
import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import { isNull } from 'drizzle-orm';
import * as pgCore from 'drizzle-orm/pg-core';
import { npmVersion } from 'drizzle-orm/version';
import { foldCondition, foldRule } from 'nestjs-shiro/adapter';
import { fromDrizzle, toDrizzle } from 'nestjs-shiro/drizzle';
import { fromPrisma, toPrisma } from 'nestjs-shiro/prisma';
import { fromSql, toSql } from 'nestjs-shiro/sql';
import { fromRows } from 'nestjs-shiro/testing';
import { fromTypeOrm, restrictQuery, toTypeOrm } from 'nestjs-shiro/typeorm';
import * as orm from 'typeorm';
import {
  connectDrizzle,
  connectPrisma,
  connectRaw,
  connectTypeOrm,
  describeEachDialect,
  startServer,
} from '../records/clients.js';
import { importExample } from '../records/examples.js';
import { sortedIds } from '../records/subjects.js';
import { describeWithPostgres } from '../support/system.js';
import { idsAmong, mia, someRows, typesWith } from './folders.js';

const GRANT = ['note:read:*:a'];
/** Notes in the boxes that meet a condition. */
const notesIn = (
  note: object,
  box: object,
  condition: unknown,
  by = 'boxId',
  idType = 'integer',
) => [
  {
    name: 'note',
    recordSource: note,
    fields: { id: 'integer', [by]: idType },
    related: { box: { type: 'box', by } },
    scopes: { a: () => ({ box: condition }) },
  },
  { name: 'box', recordSource: box, fields: { id: idType, label: 'string' } },
];

const tagged = {
  to: (id) => (id == null ? id : Number(id.slice(1))),
  from: (id) => (id == null ? id : `b${id}`),
};

@orm.Entity('holder')
@orm.TableInheritance({ column: { type: 'varchar', name: 'kind' } })
class Holder {
  @orm.PrimaryColumn('int') id!: number;
  @orm.Column('varchar', { name: 'the_label' }) label!: string;
}
@orm.ChildEntity()
class Box extends Holder {}
@orm.ChildEntity()
class Crate extends Box {}
@orm.ChildEntity()
class Bag extends Holder {}

@orm.Entity('coded')
class Coded {
  @orm.PrimaryColumn('int', { transformer: tagged }) id!: string;
  @orm.Column('varchar') label!: string;
}

@orm.Entity('note')
class Note {
  @orm.PrimaryColumn('int') id!: number;
  @orm.ManyToOne(() => Holder) @orm.JoinColumn({ name: 'placeId' }) box!: Holder;
  @orm.Column('int', { nullable: true }) placeId!: number;
  @orm.Column('int', { transformer: tagged }) codedId!: string;
}

describeEachDialect('The sources', (dialect) => {
  let server, raw, typeorm;
  beforeAll(async () => {
    server = await startServer(dialect);
    raw = await connectRaw(dialect, server.address);
    typeorm = await connectTypeOrm(dialect, server.address, [Holder, Box, Crate, Bag, Coded, Note]);
    await typeorm.synchronize();
    for (const [place, kind] of [Box, Crate, Bag].entries()) {
      const id = place + 1;
      await typeorm.getRepository(kind).insert({ id, label: 'open' });
      await typeorm
        .getRepository(Coded)
        .insert({ id: `b${id}`, label: id === 2 ? 'open' : 'shut' });
      await typeorm.getRepository(Note).insert({ id, box: { id }, codedId: `b${id}` });
    }
  }, 120_000);
  afterAll(async () => {
    await Promise.all([raw.close(), typeorm.destroy()]);
    await server.stop();
  });
  const of = (entity) => fromTypeOrm(typeorm.getRepository(entity));

  it("fromTypeOrm follows a relation's id, to the rows of that entity and its subclasses", async () => {
    const subject = mia(notesIn(of(Note), of(Box), { some: { label: 'open' } }, 'box.id'), GRANT);
    const notes = typeorm.getRepository(Note);
    const readable = await subject.permittedRecords<any>('note:read');
    const page = await notes.find({
      where: toTypeOrm(readable),
      relations: { box: true },
      take: 5,
    });
    expect(sortedIds(page)).toEqual([1, 2]);
    expect(
      await idsAmong(subject, 'note:read', await notes.find({ relations: { box: true } })),
    ).toEqual([1, 2]);
  });

  it('fromTypeOrm reads a link through its transformer', async () => {
    const subject = mia(
      notesIn(of(Note), of(Coded), { none: { label: 'open' } }, 'codedId', 'string'),
      GRANT,
    );
    const notes = typeorm.getRepository(Note);
    const builder = restrictQuery(
      await subject.permittedRecords('note:read'),
      notes.createQueryBuilder('n'),
    );
    expect(sortedIds(await builder.getMany())).toEqual([1, 3]);
    expect(
      await idsAmong(subject, 'note:read', await notes.find({ order: { id: 'ASC' } })),
    ).toEqual([1, 3]);
  });

  it('fromTypeOrm knows the relation by which a patch could set a link', async () => {
    const records = [
      { name: 'note', recordSource: of(Note), fields: { id: 'integer', placeId: 'integer' } },
    ];
    const editable = await mia(records, ['*']).permittedRecords<any>('note:edit');
    expect(() => editable.checkChange({ id: 1, placeId: 1 }, { box: { id: 2 } })).toThrow(
      'what "box" does',
    );
    expect(editable.checkChange({ id: 1, placeId: 1 }, { box: { id: 1 } })).toBeUndefined();
  });

  it('fromTypeOrm refuses a field that is no column, and what is no repository', () => {
    expect(() => mia(notesIn(of(Note), of(Box), true, 'binId'))).toThrow(
      'no column "binId" in the entity Note',
    );
    expect(() => mia(notesIn(of(Note), of(Box), true, 'box.label'))).toThrow(
      'Make the table that has the column a record type',
    );
    expect(() => mia(notesIn(fromTypeOrm(typeorm), of(Box), true))).toThrow(
      "takes an entity's repository",
    );
  });

  it('fromSql keeps a large id exact, and takes a SELECT or a reserved word for its table', async () => {
    const mark = dialect === 'postgres' ? '"' : '`';
    const [big, next] = ['9007199254740992', '9007199254740993'];
    await raw.query(`CREATE TABLE ${mark}group${mark} (id bigint, label text)`);
    await raw.query(`INSERT INTO ${mark}group${mark} VALUES (${big}, 'shut'), (${next}, 'open')`);
    const source = (table: string, columns?) =>
      fromSql({ dialect, query: raw.query, table, columns });
    const notes = source(`(SELECT 1 AS id, ${big} AS box UNION ALL SELECT 2, ${next})`, {
      boxId: 'box',
    });
    const subject = mia(
      notesIn(notes, source('group'), { some: { label: 'open' } }, 'boxId', 'bigint'),
      GRANT,
    );
    expect(
      await idsAmong(subject, 'note:read', [
        { id: 1, boxId: big },
        { id: 2, boxId: next },
      ]),
    ).toEqual([2]);
  });

  it('fromSql tells apart links that differ only in case', async () => {
    const loose = { postgres: 'citext', mysql: 'varchar(9)', sqlite: 'text COLLATE NOCASE' }[
      dialect
    ];
    await raw.query(`CREATE TABLE tags (id varchar(9), label ${loose})`);
    await raw.query("INSERT INTO tags VALUES ('1', 'a'), ('2', 'A')");
    const tags = fromSql({ dialect, query: raw.query, table: 'tags' });
    const records = [
      {
        name: 'note',
        recordSource: fromRows([]),
        fields: { id: 'string' },
        related: { tags: { type: 'tag', on: 'label' } },
        limits: { read: () => ({ tags: { none: true } }) },
      },
      { name: 'tag', recordSource: tags, fields: { id: 'string', label: 'string' } },
    ];
    expect(
      await idsAmong(mia(records, ['*']), 'note:read', [{ id: 'a' }, { id: 'A' }, { id: 'b' }]),
    ).toEqual(['b']);
  });
});

describeWithPostgres('On Postgres', () => {
  let server, raw, prisma;
  beforeAll(async () => {
    server = await startServer('postgres');
    raw = await connectRaw('postgres', server.address);
    await raw.query(`CREATE SCHEMA app;
      CREATE TABLE app.boxes (id int PRIMARY KEY, label citext, deleted_at date);
      CREATE TABLE app.notes (id int PRIMARY KEY, box_id int UNIQUE, other_id int);
      CREATE VIEW app.kept AS SELECT * FROM app.boxes WHERE deleted_at IS NULL;
      CREATE VIEW "Box" AS SELECT * FROM app.boxes; CREATE VIEW "Note" AS SELECT * FROM app.notes;
      INSERT INTO app.boxes VALUES (1, 'open', NULL), (2, 'OPEN', NULL), (3, 'open', '2026-01-01'), (4, NULL, NULL);
      INSERT INTO app.notes VALUES (1, 1, 4), (2, 2, 4), (3, 3, 1), (4, 4, 2), (5, NULL, NULL)`);
    const models = `
      model Box {
        id Int @id
        label String? @db.Citext // @relation("no")
        note Note?
      }
      model Note {
        id Int @id
        boxId Int? @unique @map("box_id")
        otherId Int? @map("other_id")
        home Box? @relation(references: [id], fields: [boxId])
      }`;
    prisma = await connectPrisma('postgres', server.address, server.folder, models);
  }, 120_000);
  afterAll(async () => {
    await Promise.all([raw.close(), prisma.$disconnect()]);
    await server.stop();
  });
  const NOTES = [1, 2, 3, 4].map((id) => ({ id, boxId: id }));

  it('fromPrisma checks text exactly, and looks up what the schema or Prisma cannot say', async () => {
    const subjectFor = (condition: unknown, by?: string) =>
      mia(
        notesIn(fromPrisma(prisma, 'Note'), fromPrisma(prisma, prisma.box), condition, by),
        GRANT,
      );
    const listed = async (condition: unknown, by?: string) => {
      const where = toPrisma(await subjectFor(condition, by).permittedRecords('note:read'));
      return [
        sortedIds(await prisma.note.findMany({ where })),
        JSON.stringify(where).includes('"home"'),
      ];
    };
    expect(await idsAmong(subjectFor({ some: { label: 'open' } }), 'note:read', NOTES)).toEqual([
      1, 3,
    ]);
    expect(await listed({ some: true })).toEqual([[1, 2, 3, 4], true]);
    expect(await listed({ none: { id: { lt: 4 }, label: { ne: 'x' } } })).toEqual([[4, 5], false]);
    expect(await listed({ some: { id: 4 } }, 'otherId')).toEqual([[1, 2], false]);
  });

  it.each(['model', 'query', 'client'])(
    'fromPrisma does not join past a %s extension, and knows the names of its relations',
    async (kind) => {
      const findMany = (args) =>
        prisma.box.findMany({ ...args, where: { AND: [args.where, { id: { not: 3 } }] } });
      const own = kind === 'query' ? ({ args }) => findMany(args) : findMany;
      const box =
        kind === 'client'
          ? prisma.$extends({ model: { box: { findMany } } }).box
          : { findMany: own };
      const client = prisma.$extends({ [kind]: { box } });
      const records = notesIn(fromPrisma(client, 'note'), fromPrisma(client, 'box'), {
        some: true,
      });
      const readable = await mia(records, GRANT).permittedRecords<any>('note:read');
      expect(sortedIds(await client.note.findMany({ where: toPrisma(readable) }))).toEqual([
        1, 2, 4,
      ]);
      const among = await readable.among(NOTES);
      expect(() => among.checkChange(NOTES[0], { home: { connect: { id: 3 } } })).toThrow(
        'what "home" does',
      );
    },
  );

  it("fromPrisma reads on past an extension's largest page", async () => {
    const findMany = ({ args, query }) => query({ ...args, take: 2 });
    const client = prisma.$extends({ query: { box: { findMany } } });
    const records = notesIn(fromPrisma(client, 'note'), fromPrisma(client, 'box'), {
      none: { id: { lt: 4 } },
    });
    expect(await idsAmong(mia(records, GRANT), 'note:read', NOTES)).toEqual([4]);
  });

  it.each<[object, unknown]>([
    [{ AND: [] }, expect.stringContaining('replaced the AND')],
    [{ OR: [{ id: { gt: 0 } }], id: { gt: 0 } }, [1]],
  ])('fromPrisma does not lose its filter to an extension that sets %j', async (keys, expected) => {
    const findMany = ({ args, query }) => query({ ...args, where: { ...args.where, ...keys } });
    const client = prisma.$extends({ query: { box: { findMany } } });
    const condition = { some: { anyOf: [{ id: 1 }, { id: 9 }] } };
    const records = notesIn(fromPrisma(client, 'note'), fromPrisma(client, 'box'), condition);
    expect(
      await idsAmong(mia(records, GRANT), 'note:read', NOTES).catch(({ message }) => message),
    ).toEqual(expected);
  });

  it('fromPrisma refuses a computed field, and the model of another client', () => {
    const label = { needs: { label: true }, compute: () => '***' };
    const client = prisma.$extends({ result: { box: { label } } });
    const note = fromPrisma(prisma, 'note');
    expect(() => mia(notesIn(note, fromPrisma(client, 'box'), true))).toThrow('computes "label"');
    expect(() => mia(notesIn(note, fromPrisma(prisma, client.box), true))).toThrow(
      'that the model is from',
    );
  });

  it("fromSql works over Prisma's raw queries", async () => {
    const query = (text: string, params: unknown[]) => prisma.$queryRawUnsafe(text, ...params);
    const notes = fromSql({
      dialect: 'postgres',
      query,
      table: 'Note',
      columns: { boxId: 'box_id' },
    });
    const boxes = fromSql({ dialect: 'postgres', query, table: 'Box' });
    const subject = mia(notesIn(notes, boxes, { some: { label: 'open' } }), GRANT);
    expect(await idsAmong(subject, 'note:read', NOTES)).toEqual([1, 3]);
    const readable = await subject.permittedRecords('note:read');
    const { sql, params } = toSql(readable, { dialect: 'postgres', columns: { boxId: 'box_id' } });
    expect(sortedIds(await query(`SELECT id FROM "Note" WHERE ${sql}`, params))).toEqual([1, 3]);
  });

  it('fromPrisma reads every row past an extension that changes the order, or spreads the filter', async () => {
    const reversed = ({ args, query }) => query({ ...args, take: 2, orderBy: { id: 'desc' } });
    const spreading = (args) =>
      prisma.box.findMany({ ...args, where: { ...args.where, id: { gt: 0 } } });
    for (const extension of [
      { query: { box: { findMany: reversed } } },
      { model: { box: { findMany: spreading } } },
    ]) {
      const client = prisma.$extends(extension);
      const records = notesIn(fromPrisma(client, 'note'), fromPrisma(client, 'box'), {
        none: { id: { lt: 4 } },
      });
      expect(await idsAmong(mia(records, GRANT), 'note:read', NOTES)).toEqual([4]);
    }
  });

  it('fromPrisma refuses an object around the client, whose extensions it cannot see', () => {
    const box = fromPrisma({ box: prisma.box }, 'box');
    expect(() => mia(notesIn(fromPrisma(prisma, 'note'), box, true))).toThrow(
      'Give it the Prisma client itself',
    );
  });

  it('fromPrisma refuses an unknown model or field', () => {
    const box = fromPrisma(prisma, 'box');
    expect(() => mia(notesIn(fromPrisma(prisma, 'nope'), box, true))).toThrow(
      'second argument of fromPrisma',
    );
    expect(() => mia(notesIn(fromPrisma({}, prisma.note), box, true))).toThrow(
      'must be the client',
    );
    expect(() => mia(notesIn(fromPrisma(prisma, 'note'), box, true, 'binId'))).toThrow(
      'no field "binId"',
    );
  });

  it("fromDrizzle reads a view in a schema, and goes by the database's casing", async () => {
    // It would answer every select with no rows.
    const cache = { strategy: () => 'all', get: async () => [], put: async () => undefined };
    const hasCasing = npmVersion.startsWith('0.4');
    const { db, client } = await connectDrizzle('postgres', server.address, {
      casing: 'snake_case',
      cache,
    });
    const { integer, text, date } = pgCore as any;
    const app = pgCore.pgSchema('app');
    const notes = app.table('notes', {
      id: integer('id'),
      boxId: hasCasing ? integer() : integer('box_id'),
    });
    const boxes = app.table('boxes', {
      id: integer('id'),
      label: text('label'),
      deletedAt: date('deleted_at'),
    });
    const kept = app
      .view('kept')
      .as((builder) => builder.select().from(boxes).where(isNull(boxes.deletedAt)));
    try {
      const subject = mia(
        notesIn(fromDrizzle(db, notes), fromDrizzle(db, kept), { some: { label: 'open' } }),
        GRANT,
      );
      const where = toDrizzle(await subject.permittedRecords('note:read'), notes);
      const list = db.select().from(notes).where(where);
      expect(sortedIds(await (list.$withCache?.(false) ?? list))).toEqual([1]);
      expect(await idsAmong(subject, 'note:read', NOTES)).toEqual([1]);
      const box = fromDrizzle(db, boxes);
      expect(() => mia(notesIn(fromDrizzle(db, notes), box, true, 'binId'))).toThrow(
        'no column "binId"',
      );
      expect(() => mia(notesIn(fromDrizzle(notes, db), box, true))).toThrow(
        'takes the database, and then',
      );
    } finally {
      await client.end();
    }
  });

  it("an adapter that cannot write a source's relations says so to every user", async () => {
    const query = raw.query;
    const [sqlNotes, sqlBoxes] = ['app.notes', '"Box"'].map((table) =>
      fromSql({ dialect: 'postgres', query, table }),
    );
    const bySql = await mia(notesIn(sqlNotes, sqlBoxes, true), ['*']).permittedRecords('note:read');
    const byPrisma = await mia(
      notesIn(fromPrisma(prisma, 'note'), fromPrisma(prisma, 'box'), true),
      ['*'],
    ).permittedRecords('note:read');
    expect(() => toPrisma(bySql)).toThrow('Make its "recordSource" fromPrisma');
    expect(() => toSql(byPrisma, { dialect: 'postgres' })).toThrow(
      'toSql cannot write the relations of "note"',
    );
    expect(() => toSql(bySql, { dialect: 'mysql' })).toThrow('toSql writes for MySQL, but');
    const { toMikroOrm } = await importExample('adapters.md', 'toMikroOrm');
    expect(() => toMikroOrm(bySql)).toThrow('no function for "related"');
    expect(toMikroOrm(await bySql.among([{ id: 1 }]))).toEqual({
      $and: [{ id: { $in: [1] } }, {}],
    });
  });
});

describe('fromSql', () => {
  const options: any = { dialect: 'postgres', query: () => [], table: 'notes' };

  it.each<[object, string]>([
    [{ dialect: 'oracle' }, '"dialect" must be one of'],
    [{ query: undefined }, '"query" must be a function'],
    [{ table: 'notes n' }, '"table" must be the name of a table, with no alias'],
    [{ colums: {} }, 'fromSql has no option "colums"'],
    [{ columns: { boxId: 'n.box_id' } }, 'the bare name of a column for "boxId"'],
  ])('refuses %j', (changes, message) => {
    expect(() => mia(notesIn(fromSql({ ...options, ...changes }), fromRows([]), true))).toThrow(
      message,
    );
  });

  it.each([[{ rows: [] }], [[[], []]]])('refuses the result %j', async (result) => {
    const subject = mia(
      notesIn(fromRows([]), fromSql({ ...options, query: () => result }), { none: true }),
      GRANT,
    );
    await expect(subject.permittedRecords('note:read')).rejects.toThrow(
      'must give an array with one object',
    );
  });
});

it('a source that does no joins follows relations, and leaves a visitor no related node', async () => {
  const joined = (how: 'every' | 'some') => (tests) => (row) => tests[how]((test) => test(row));
  const unused = () => () => false;
  const visitor: any = {
    ...Object.fromEntries(
      ['notIn', 'lt', 'lte', 'gt', 'gte', 'isNull', 'isNotNull'].map((op) => [op, unused]),
    ),
    ...{ all: () => () => true, none: () => () => false, and: joined('every'), or: joined('some') },
    in:
      ({ field, values }) =>
      (row) =>
        values.includes(row[field]),
  };
  const rows = someRows();
  const records = typesWith().map((type) => ({
    ...type,
    recordSource: {
      open: () => ({
        database: rows,
        select: async ({ where }) => rows[type.name].filter(foldRule(where, visitor)),
      }),
    },
  }));
  const test = foldCondition<any>(await mia(records).permittedRecords('doc:read'), visitor);
  expect(sortedIds(rows.doc.filter(test))).toEqual([12, 13]);
});
