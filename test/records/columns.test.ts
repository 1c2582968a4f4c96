// Fields that TypeORM does not keep as one value in one column. `versions.test.ts` runs this again.
import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import { restrictQuery, toTypeOrm } from 'nestjs-shiro/typeorm';
import {
  Column,
  DataSource,
  Entity,
  JoinColumn,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  OneToOne,
  PrimaryColumn,
  RelationId,
} from 'typeorm';
import { inScope, sortedIds } from './subjects.js';

@Entity()
class User {
  @PrimaryColumn('int') id;
  @Column('int', { default: 0 }) rank;
  @ManyToOne('Doc') favorite;
  @OneToOne('Doc', 'draftOf') @JoinColumn() draft;
  @ManyToMany('Doc', 'blocked') blockedFrom;
}

@Entity()
class Team {
  @PrimaryColumn('int') tenant;
  @PrimaryColumn('int') id;
}

// It has the same fields as a doc, and a column where that has a relation.
@Entity()
class Stock {
  @PrimaryColumn('int') id;
  @Column('int') reserved;
  @Column('int', { default: 8 }) sizes;
}

class BinderKey {
  @PrimaryColumn('int') number;
}

@Entity()
class Binder {
  @Column(() => BinderKey) key;
}

class Sharing {
  @ManyToMany(() => User) @JoinTable({ name: 'muted' }) muted;
  @ManyToOne(() => User) editor;
  // TypeORM ignores a `@JoinColumn` here.
  @ManyToMany(() => User) @JoinTable({ name: 'hidden' }) @JoinColumn() hidden;
}

class Base {
  @Column('simple-json') inherited;
  @Column('int') plain;
}

// Its own table has a `userId` and a `docId`, which are also the columns of its join tables.
@Entity()
class Doc extends Base {
  // TypeORM keeps the base class's declarations.
  @Column('varchar') inherited = 'archived';
  @Column('simple-json') plain = 8;

  @PrimaryColumn('int', { name: 'docId' }) id;
  @Column('int') userId;
  @ManyToMany(() => User)
  @JoinTable({ joinColumn: { name: 'docId' } })
  blocked;
  @RelationId('blocked') blockedIds;
  @OneToMany(() => User, (user) => user.favorite) fans;
  @ManyToMany(() => User) @JoinTable({ name: 'reserved' }) reserved;
  @OneToOne(() => User, 'draft') draftOf;
  @OneToOne(() => User) @JoinColumn() editor;
  @RelationId('editor') editorKey;
  @ManyToOne(() => Team) team;
  @RelationId('team') teamKey;
  @ManyToOne(() => Doc) doc;
  @ManyToOne('Binder') document;
  @Column(() => Sharing) sharing;
  @Column('int', { default: 0 }) blockedCount;
  @Column('simple-json') state = 'archived';
  @Column('json') status = 'archived';
  @Column('simple-array') sizes = [7];
  @Column('simple-array') tags = ['new', 'archived'];
  // SQLite ignores `array`, so this only shows that the option is read.
  @Column('text', { array: true }) labels = '{archived}';
}

let source: DataSource;
beforeAll(async () => {
  source = await new DataSource({
    type: 'sqljs',
    entities: [User, Team, Doc, Stock, Binder],
    synchronize: true,
  }).initialize();
  await source.manager.insert(User, [{ id: 7 }, { id: 8 }]);
  const team = await source.manager.save(Team, { tenant: 7, id: 8 });
  await source.manager.save(Doc, {
    ...new Doc(),
    id: 1,
    userId: 8,
    blocked: [{ id: 7 }],
    editor: { id: 8 },
    team,
    sharing: { editor: { id: 7 } },
    document: await source.manager.save(Binder, { key: { number: 8 } }),
  });
  await source.manager.insert(Stock, { id: 1, reserved: 8 });
});
afterAll(() => source.destroy());

const builder = () => source.manager.createQueryBuilder(Doc, 'd');
const QUERIES: [string, (permitted) => Promise<unknown>][] = [
  ['restrictQuery', async (permitted) => restrictQuery(permitted, builder()).getMany()],
  [
    'restrictQuery in a write',
    async (permitted) => restrictQuery(permitted, builder().update().set({ userId: 8 })).execute(),
  ],
  ['toTypeOrm', async (permitted) => source.manager.findBy(Doc, toTypeOrm(permitted))],
  [
    'toTypeOrm in a write',
    async (permitted) => source.manager.update(Doc, toTypeOrm(permitted), { userId: 8 }),
  ],
];
const notUser7 = (field: string, name = 'doc') =>
  inScope({ [field]: { ne: 7 } }, { name, fields: { id: 'integer', [field]: 'integer' } });

describe.each(QUERIES)('%s', (_, query) => {
  it.each([
    ...['blocked.id', 'blocked', 'blockedIds', 'fans.id', 'fans', 'sharing.muted.id'],
    'sharing.hidden.id',
    ...['draftOf', 'draftOf.id', 'team', 'teamKey', 'editor.rank', 'doc.userId'],
  ])('refuses %s, and does not compare another column in its place', async (field) => {
    await expect(query(await notUser7(field))).rejects.toThrow(
      `cannot filter by "${field}", which is in a relation`,
    );
  });

  it.each(['state', 'status', 'tags', 'labels', 'inherited'])(
    'refuses a value for %s, and tests it for null',
    async (field) => {
      const type = { fields: { id: 'integer', [field]: 'string' } };
      await expect(query(await inScope({ [field]: { ne: 'archived' } }, type))).rejects.toThrow(
        `cannot compare "${field}", which is stored as JSON or an array`,
      );
      for (const isNull of [true, false]) {
        const result: any = await query(await inScope({ [field]: { isNull } }, type));
        expect(result.affected ?? result.length).toBe(isNull ? 0 : 1);
      }
    },
  );
});

it.each(['reserved', 'sizes'])(
  'takes the column %s, which is none in another class with the same fields',
  async (field) => {
    const permitted = await notUser7(field, 'stock');
    const { affected } = await source.manager.update(Stock, toTypeOrm(permitted), { reserved: 8 });
    expect(affected).toBe(1);
  },
);

it.each([
  'blockedCount',
  'plain',
  'editor',
  'editor.id',
  'document.key.number',
  'editorKey',
  'team.id',
])('filters by %s, which is one column', async (field) => {
  const permitted = await notUser7(field);
  expect([
    sortedIds(await restrictQuery(permitted, builder()).getMany()),
    sortedIds(await source.manager.findBy(Doc, toTypeOrm(permitted))),
  ]).toEqual([[1], [1]]);
});

it("filters by an embedded relation, which is named like one of the entity's own", async () => {
  const permitted = await notUser7('sharing.editor');
  expect([
    await restrictQuery(permitted, builder()).getCount(),
    await source.manager.countBy(Doc, toTypeOrm(permitted)),
  ]).toEqual([0, 0]);
});
