// What fromKysely has to know of Kysely's plugins and schemas. `records/versions.test.ts` runs this again.
import { afterAll, beforeAll, expect, it } from '@jest/globals';
import {
  CamelCasePlugin,
  CompiledQuery,
  ParseJSONResultsPlugin,
  sql,
  WithSchemaPlugin,
} from 'kysely';
import { fromKysely, toKysely } from 'nestjs-shiro/kysely';
import { toSql } from 'nestjs-shiro/sql';
import { describeEachDialect, startServer } from '../records/clients.js';
import { sortedIds } from '../records/subjects.js';
import { idsAmong, mia } from '../related/folders.js';
import { connectKysely, hiding, pluginOf } from './connect.js';

const NOTES = [
  { id: 1, boxId: '[1]' },
  { id: 2, boxId: '[2]' },
  { id: 3, boxId: '[3]' },
];

/** Notes in open boxes. */
const subjectOf = (note: object, box: object, grant = 'note:read:*:open') =>
  mia(
    [
      {
        name: 'note',
        recordSource: note,
        fields: { id: 'integer', boxId: 'string' },
        related: { box: { type: 'box', by: 'boxId' } },
        scopes: { open: () => ({ box: { some: { isOpen: true } } }) },
      },
      { name: 'box', recordSource: box, fields: { id: 'string', isOpen: 'boolean' } },
    ],
    [grant],
  );
const subjectOn = (db, grant?: string) =>
  subjectOf(fromKysely(db, 'notes'), fromKysely(db, 'noteBoxes'), grant);

describeEachDialect('fromKysely', (dialect) => {
  let server, plain, db;
  beforeAll(async () => {
    server = await startServer(dialect);
    plain = connectKysely(dialect, server.address);
    db = plain.withPlugin(new CamelCasePlugin()).withPlugin(new ParseJSONResultsPlugin());
    // Boxes 1 and 2 are open, and 2 is soft-deleted. In the other schema only box 3 is open.
    const tables = (prefix: string, [first, second, third]: boolean[]) => [
      `CREATE TABLE ${prefix}notes (id int PRIMARY KEY, box_id varchar(9), moved_to varchar(9), gone int)`,
      `INSERT INTO ${prefix}notes VALUES (1, '[1]', '[3]', NULL), (2, '[2]', '[3]', NULL), (3, '[3]', '[1]', NULL)`,
      `CREATE TABLE ${prefix}note_boxes (id varchar(9) PRIMARY KEY, is_open boolean, gone int)`,
      `INSERT INTO ${prefix}note_boxes VALUES ('[1]', ${first}, NULL), ('[2]', ${second}, 1), ('[3]', ${third}, NULL)`,
    ];
    for (const text of [
      dialect === 'sqlite' ? "ATTACH ':memory:' AS other" : 'CREATE SCHEMA other',
      ...tables('', [true, true, false]),
      ...tables('other.', [false, false, true]),
    ])
      await sql.raw(text).execute(db);
  });
  afterAll(async () => {
    await plain?.destroy();
    await server?.stop();
  });

  const notesOf = (from) => from.selectFrom('notes').select('id');
  const listed = async (subject, query = notesOf(db), table = 'notes') =>
    sortedIds(
      await query.$call(toKysely(await subject.permittedRecords('note:read'), table)).execute(),
    );
  const expectPermitted = async (subject, ids: number[], query?) =>
    expect([await listed(subject, query), await idsAmong(subject, 'note:read', NOTES)]).toEqual([
      ids,
      ids,
    ]);

  it('spells names as the plugins do, and gives ids that look like JSON as they are', async () => {
    await expectPermitted(subjectOn(db), [1, 2]);
    // Under this option the plugin would turn the result's key "k0" into "k_0".
    const digits = plain.withPlugin(new CamelCasePlugin({ underscoreBeforeDigits: true }));
    await expectPermitted(subjectOn(digits), [1, 2]);
  });

  it('joins in the query, and names a whole table as it is', async () => {
    const readable = await subjectOn(db).permittedRecords('note:read');
    const { sql } = notesOf(db).$call(toKysely(readable, 'notes')).compile();
    expect(sql).toMatch(/FROM .note_boxes. shiro_1/);
  });

  it('leaves out the rows that a plugin hides, also for toSql', async () => {
    const subject = subjectOn(db.withPlugin(hiding()));
    await expectPermitted(subject, [1]);
    const readable = await subject.permittedRecords('note:read');
    const filter = toSql(readable, { dialect, columns: { boxId: 'box_id' } });
    const raw = CompiledQuery.raw(`SELECT id FROM notes WHERE ${filter.sql}`, filter.params);
    expect(sortedIds((await plain.executeQuery(raw)).rows)).toEqual([1]);
  });

  it('leaves out the rows that a plugin hides by replacing the table', async () => {
    const live = plain
      .selectFrom('note_boxes')
      .selectAll()
      .where('gone', 'is', null)
      .as('note_boxes');
    const replacing = pluginOf((node) =>
      node.from.froms[0].table?.identifier.name === 'note_boxes'
        ? { ...node, from: { ...node.from, froms: [live.toOperationNode()] } }
        : node,
    );
    await expectPermitted(subjectOn(db.withPlugin(replacing)), [1]);
  });

  it('keeps a table that a plugin adds beside its own', async () => {
    const empty = plain.selectFrom('notes').select('gone').where('id', '=', 0).as('tenants');
    const adding = pluginOf((node) =>
      node.from.froms[0].table?.identifier.name === 'note_boxes'
        ? { ...node, from: { ...node.from, froms: [...node.from.froms, empty.toOperationNode()] } }
        : node,
    );
    await expectPermitted(subjectOn(db.withPlugin(adding)), []);
  });

  if (dialect === 'postgres')
    it('compares a related date by its milliseconds, as a loaded record has it', async () => {
      await sql`CREATE VIEW dated AS SELECT id, timestamptz '2024-05-02T00:00:00.0005Z' AS at FROM note_boxes`.execute(
        db,
      );
      const within = (at: object) =>
        mia(
          [
            {
              name: 'note',
              recordSource: fromKysely(db, 'notes'),
              fields: { id: 'integer', boxId: 'string' },
              related: { box: { type: 'box', by: 'boxId' } },
              limits: { read: () => ({ box: { some: { at } } }) },
            },
            {
              name: 'box',
              recordSource: fromKysely(db, 'dated'),
              fields: { id: 'string', at: 'date' },
            },
          ],
          ['*'],
        );
      await expectPermitted(within({ gt: '2024-05-02' }), []);
      await expectPermitted(within({ gte: '2024-05-02' }), [1, 2, 3]);
    });

  it('asks a plugin anew for each statement, and not at start-up', async () => {
    let hidden: string | undefined = undefined;
    const conditionOf = (table: string) =>
      table === 'notes' ? sql`1 = 1` : sql`${sql.ref(`${table}.id`)} <> ${hidden!.trim()}`;
    const subject = subjectOn(db.withPlugin(hiding(conditionOf)));
    hidden = '[1]';
    await expectPermitted(subject, [2]);
    hidden = '[2]';
    await expectPermitted(subject, [1]);
  });

  it('leaves out the rows that fail "where", whose OR does not escape a plugin', async () => {
    const through = (from, where) =>
      subjectOf(fromKysely(from, 'notes'), fromKysely(from, 'noteBoxes', { where }));
    await expectPermitted(
      through(db, (eb) => eb('id', '!=', '[1]')),
      [2],
    );
    await expectPermitted(
      through(db.withPlugin(hiding()), () => sql`1 = 1 OR 1 = 0`),
      [1],
    );
    await expect(listed(through(db, () => sql`id <> '$1?'`))).rejects.toThrow(
      'looks like a placeholder',
    );
  });

  it('gives toKysely its "columns"', async () => {
    const notes = fromKysely(db, 'notes', { columns: { boxId: 'movedTo' } });
    expect(await listed(subjectOf(notes, fromKysely(db, 'noteBoxes')))).toEqual([3]);
  });

  it('joins the tables of its own schema', async () => {
    const other = db.withSchema('other');
    const byName = subjectOf(fromKysely(db, 'other.notes'), fromKysely(db, 'other.noteBoxes'));
    for (const subject of [subjectOn(other), byName]) {
      await expectPermitted(subject, [3], notesOf(other));
      await expectPermitted(subject, [3], db.selectFrom('other.notes as n').select('id'));
      const viaWith = other.with('found', (from) => from.selectFrom('notes').selectAll());
      expect(await listed(subject, viaWith.selectFrom('found').select('id'), 'found')).toEqual([3]);
    }
  });

  it("follows a plugin that chooses the request's schema", async () => {
    let schema = { postgres: 'public', mysql: 'app', sqlite: 'main' }[dialect];
    const choosing = db.withPlugin(
      pluginOf((node) => new WithSchemaPlugin(schema).transformQuery({ node } as any)),
    );
    const subject = subjectOn(choosing);
    await expectPermitted(subject, [1, 2], notesOf(choosing));
    schema = 'other';
    await expectPermitted(subject, [3], notesOf(choosing));
  });

  it.each(['*', 'note:read:*:open'])(
    'refuses a query in another schema, for a holder of %s',
    async (grant) => {
      const other = db.withSchema('other');
      const all = (from) => from.selectFrom('notes').selectAll();
      for (const [source, from] of [
        [db, other],
        [other, db],
      ])
        for (const [query, table] of [
          [notesOf(from), 'notes'],
          [from.selectFrom('notes as n').selectAll(), 'n'],
          [from.selectFrom((eb) => all(eb).as('n')).selectAll(), 'n'],
          [
            from.selectFrom((eb) =>
              eb
                .selectFrom('noteBoxes')
                .innerJoin('notes', 'boxId', 'noteBoxes.id')
                .selectAll('notes')
                .as('n'),
            ),
            'n',
          ],
          [from.with('n', all).selectFrom('n').selectAll(), 'n'],
        ])
          await expect(listed(subjectOn(source, grant), query, table)).rejects.toThrow(
            'the same schema',
          );
    },
  );

  it('lists a type without relations in any schema', async () => {
    const records = [
      { name: 'note', recordSource: fromKysely(db, 'notes'), fields: { id: 'integer' } },
    ];
    expect(await listed(mia(records, ['note:read:2']), notesOf(db.withSchema('other')))).toEqual([
      2,
    ]);
  });

  it('refuses a "with" that would stand in for a related table', async () => {
    const named = (name: string, from = db) =>
      notesOf(from.with(name, () => plain.selectFrom('other.note_boxes').selectAll()));
    for (const source of [db, db.withPlugin(hiding())])
      await expect(listed(subjectOn(source), named('noteBoxes'))).rejects.toThrow('hides a table');
    await expect(listed(subjectOn(db), named('Note_Boxes', plain))).rejects.toThrow(
      'hides a table',
    );
    expect(await listed(subjectOn(db), named('isOpen'))).toEqual([1, 2]);
  });

  it('refuses wrong arguments at start-up', () => {
    expect(() => fromKysely('notes' as any, db)).toThrow('takes the Kysely instance');
    expect(() => fromKysely({} as any, 'notes')).toThrow('takes the Kysely instance');
    expect(() => fromKysely(db, 'notes as n')).toThrow('with no alias');
    expect(() => fromKysely(db, 'notes', { where: sql`1 = 1` as any })).toThrow(
      'must be a function',
    );
    const stray = fromKysely(db, 'notes', { columns: { binId: 'id' } });
    expect(() => subjectOf(stray, fromKysely(db, 'noteBoxes'))).toThrow(
      '"binId", which is no field',
    );
  });
});
