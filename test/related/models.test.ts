// Five kinds of app, each with answers that were worked out by hand.
import { readFileSync } from 'node:fs';
import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import type { Asked, Subject } from 'nestjs-shiro';
import { toSql } from 'nestjs-shiro/sql';
import { describeEachDialect } from '../records/clients.js';
import { importExample } from '../records/examples.js';
import { startModel, type Model, type ModelApp } from './models-app.js';
import { ADAPTERS_OF, openStores, type Rows, type Stores } from './stores.js';

const PAGE = 'related-records.md';

/** Rows from a line of field names, and a line of values for each. */
const table = (fields: string, ...rows: unknown[][]) =>
  rows.map((row) => Object.fromEntries(fields.split(' ').map((field, at) => [field, row[at]])));

const LEVELS = ['read', 'triage', 'write', 'maintain', 'admin'];

const codeHost = {
  types: [
    {
      name: 'repo',
      fields: { id: 'integer', orgId: 'integer', isPublic: 'boolean', archived: 'boolean' },
      related: { org: { type: 'org', by: 'orgId' }, accesses: { type: 'access', on: 'repoId' } },
      scopes: {
        // Each level names only itself, and `higher` makes it part of the next.
        given: ({ principal }: Subject, { action }: Asked) => ({
          accesses: {
            some: { level: action, anyOf: [{ userName: principal }, { team: { permits: 'use' } }] },
          },
        }),
        higher: (_: Subject, { action }: Asked) => ({
          permits: LEVELS[LEVELS.indexOf(action) + 1],
        }),
        owned: () => ({ org: { permits: 'own' } }),
        public: () => ({ isPublic: true }),
        writer: () => ({ permits: 'write' }),
      },
      // A limit on `write` would also take `read` from those who have it as writers.
      limits: { push: () => ({ archived: false }) },
    },
    {
      name: 'access',
      idField: false as const,
      fields: { repoId: 'integer', teamId: 'integer', userName: 'string', level: 'string' },
      related: { team: { type: 'team', by: 'teamId' } },
    },
    {
      name: 'org',
      fields: { id: 'integer', ownerName: 'string' },
      scopes: { mine: ({ principal }: Subject) => ({ ownerName: principal }) },
    },
    {
      name: 'team',
      fields: { id: 'integer', parentId: 'integer' },
      related: { inner: { type: 'team', on: 'parentId' }, seats: { type: 'seat', on: 'teamId' } },
      scopes: {
        seated: ({ principal }: Subject) => ({ seats: { some: { userName: principal } } }),
        nested: (_: Subject, { action }: Asked) => ({ inner: { permits: action } }),
      },
    },
    { name: 'seat', idField: false as const, fields: { teamId: 'integer', userName: 'string' } },
  ],
  rows: {
    org: table('id ownerName', [1, 'olga'], [2, 'otto']),
    // Engineering holds Backend, which holds Storage. Support stands alone.
    team: table('id parentId', [1, null], [2, 1], [3, 2], [4, null]),
    seat: table('teamId userName', [1, 'erin'], [2, 'ben'], [3, 'stan'], [4, 'sue']),
    repo: table(
      'id orgId isPublic archived',
      [1, 1, false, false],
      [2, 1, false, false],
      [3, 1, false, true],
      [4, 2, true, false],
      [5, 2, false, false],
    ),
    access: table(
      'repoId teamId userName level',
      [1, 1, null, 'read'],
      [1, 2, null, 'write'],
      [1, 4, null, 'triage'],
      [2, 3, null, 'maintain'],
      [3, 2, null, 'write'],
      [5, null, 'sue', 'admin'],
    ),
  },
  rolePermissions: {
    user: [
      `repo:${LEVELS}:*:given`,
      `repo:${LEVELS.slice(0, -1)}:*:higher`,
      'repo:admin:*:owned',
      'repo:read:*:public',
      'repo:push:*:writer',
      'org:own:*:mine',
      'team:use:*:seated,nested',
    ],
  },
  grants: { contractor: ['team:use:2'], root: ['*'] },
  permissions: [...LEVELS, 'push'].map((action) => `repo:${action}`),
};

const expenses = {
  types: [
    {
      name: 'expense',
      fields: { id: 'integer', employeeId: 'string' },
      related: { employee: { type: 'employee', by: 'employeeId' } },
      scopes: { reports: () => ({ employee: { permits: 'manage' } }) },
      limits: { approve: ({ principal }: Subject) => ({ employeeId: { ne: principal } }) },
    },
    {
      name: 'employee',
      fields: { id: 'string', managerId: 'string' },
      related: { manager: { type: 'employee', by: 'managerId' } },
      scopes: {
        direct: ({ principal }: Subject) => ({ managerId: principal }),
        indirect: () => ({ manager: { permits: 'manage' } }),
      },
    },
  ],
  rows: {
    employee: table(
      'id managerId',
      ['ceo', null],
      ['vp', 'ceo'],
      ['lead', 'vp'],
      ['dev', 'lead'],
      ['root', 'ceo'],
      // Three who manage each other in a ring, one below the ring, and one who manages himself.
      ['ring1', 'ring2'],
      ['ring2', 'ring3'],
      ['ring3', 'ring1'],
      ['intern', 'ring1'],
      ['solo', 'solo'],
    ),
    expense: table(
      'id employeeId',
      [1, 'ceo'],
      [2, 'vp'],
      [3, 'lead'],
      [4, 'dev'],
      [5, 'root'],
      [6, 'ring1'],
      [7, 'ring2'],
      [8, 'ring3'],
      [9, 'intern'],
      [10, 'solo'],
    ),
  },
  rolePermissions: { user: ['expense:approve:*:reports', 'employee:manage:*:direct,indirect'] },
  grants: { root: ['*'], deputy: ['employee:manage:lead'] },
  permissions: ['expense:approve'],
};

const workspaces = {
  types: [
    {
      name: 'task',
      fields: { id: 'integer', workspaceId: 'integer' },
      related: { workspace: { type: 'workspace', by: 'workspaceId' } },
      scopes: {
        byRole: ({ principal }: Subject, { action }: Asked) => ({
          workspace: {
            some: {
              suspended: false,
              roles: {
                some: {
                  holders: { some: { userName: principal } },
                  abilities: { some: { verb: action } },
                },
              },
            },
          },
        }),
      },
    },
    {
      name: 'workspace',
      fields: { id: 'integer', suspended: 'boolean' },
      related: { roles: { type: 'role', on: 'workspaceId' } },
    },
    {
      name: 'role',
      fields: { id: 'integer', workspaceId: 'integer', title: 'string' },
      related: {
        holders: { type: 'holder', on: 'roleId' },
        abilities: { type: 'ability', on: 'roleId' },
      },
    },
    { name: 'holder', idField: false as const, fields: { roleId: 'integer', userName: 'string' } },
    { name: 'ability', idField: false as const, fields: { roleId: 'integer', verb: 'string' } },
  ],
  rows: {
    workspace: table('id suspended', [1, false], [2, false], [3, true]),
    task: table('id workspaceId', [1, 1], [2, 1], [3, 2], [4, 3], [5, null]),
    // "Editor" means something else in each workspace.
    role: table(
      'id workspaceId title',
      [1, 1, 'Editor'],
      [2, 1, 'Janitor'],
      [3, 2, 'Editor'],
      [4, 3, 'Editor'],
      [5, 2, 'Empty'],
    ),
    ability: table(
      'roleId verb',
      [1, 'read'],
      [1, 'edit'],
      [2, 'delete'],
      [3, 'read'],
      [4, 'read'],
    ),
    holder: table(
      'roleId userName',
      [1, 'eve'],
      [3, 'eve'],
      [4, 'eve'],
      [1, 'jan'],
      [2, 'jan'],
      [5, 'nil'],
    ),
  },
  rolePermissions: { user: ['task:*:*:byRole'] },
  grants: {},
  permissions: ['task:read', 'task:edit', 'task:delete'],
};

const MODELS = [codeHost, expenses, workspaces];
const TYPES = MODELS.flatMap<any>(({ types }) => types);
const ROWS: Rows = Object.assign({}, ...MODELS.map(({ rows }) => rows));

/** Starts the app before the tests of the enclosing suite. */
function useModel(make: () => Model | Promise<Model>) {
  const app = {} as ModelApp;
  beforeAll(async () => void Object.assign(app, await startModel(await make())));
  afterAll(() => app.close?.());
  return app;
}

describeEachDialect('Models of related records', (dialect) => {
  let stores: Stores;
  beforeAll(async () => {
    stores = await openStores(dialect, TYPES);
    await stores.fill(ROWS);
  });
  afterAll(() => stores?.close());

  /** Runs `check` while the database is changed. */
  async function whileChanged(change: string, undo: string, check: () => Promise<void>) {
    await stores.runEverywhere(change);
    await check().finally(() => stores.runEverywhere(undo));
  }

  describe.each(['sql', 'typeorm', 'prisma', 'drizzle', 'kysely'] as const)(
    'through %s',
    (source) => {
      const useStored = (model: (typeof MODELS)[number]) =>
        useModel(() => ({
          ...model,
          records: stores.records<any>(source, model.types),
          rowsOf: (type) => ROWS[type],
          list: (type, permitted) => stores.list(ADAPTERS_OF[source][0], type, permitted),
        }));

      describe('a code host', () => {
        const app = useStored(codeHost);

        // What each may read, triage, write, maintain and administer.
        it.each([
          ['a stranger only what is public', 'nobody', [[4], [], [], [], []]],
          ['an outer team nothing of its inner teams', 'erin', [[1, 4], [], [], [], []]],
          ['a writer the two levels below', 'ben', [[1, 3, 4], [1, 3], [1, 3], [], []]],
          [
            'an inner team all that is above',
            'stan',
            [[1, 2, 3, 4], [1, 2, 3], [1, 2, 3], [2], []],
          ],
          ['a user both her own and her team’s', 'sue', [[1, 4, 5], [1, 5], [5], [5], [5]]],
          ['an owner all of his organisation', 'otto', Array(5).fill([4, 5])],
          [
            'a grant on a team what a seat would',
            'contractor',
            [[1, 3, 4], [1, 3], [1, 3], [], []],
          ],
        ])('gives %s', async (_, user, ids) => {
          for (const [at, level] of LEVELS.entries())
            await app.expectOnly(user, `repo:${level}`, ids[at]);
        });

        it('lets nobody push to an archived repository', async () => {
          await app.expectOnly('ben', 'repo:push', [1]);
          await app.expectOnly('olga', 'repo:push', [1, 2]);
          await app.expectOnly('root', 'repo:push', [1, 2, 4, 5]);
        });

        it('takes access from a team that is moved out', () =>
          whileChanged(
            'UPDATE t_team SET parent_id = NULL WHERE id = 3',
            'UPDATE t_team SET parent_id = 2 WHERE id = 3',
            () => app.expectOnly('stan', 'repo:read', [2, 4]),
          ));
      });

      describe('expenses', () => {
        const app = useStored(expenses);

        it.each([
          ['the top of the chain approve everyone below', 'ceo', [2, 3, 4, 5]],
          ['a manager approve at any depth, but not upwards or sideways', 'vp', [3, 4]],
          ['someone with no reports approve nothing', 'dev', []],
          ['a manager in a cycle approve the others, but not her own', 'ring2', [6, 8, 9]],
          ['someone below a cycle approve nothing', 'intern', []],
          ['his own manager approve nothing', 'solo', []],
          ['an admin approve all but his own', 'root', [1, 2, 3, 4, 6, 7, 8, 9, 10]],
          ['a deputy for one employee approve that one and those below', 'deputy', [3, 4]],
        ])('lets %s', (_, user, ids) => app.expectOnly(user, 'expense:approve', ids));

        // Prisma compares by the collation, which ignores case in these tables.
        if (source !== 'prisma')
          it('does not take a name in another case for the manager', () =>
            app.expectOnly('VP', 'expense:approve', []));
      });

      describe('roles that each workspace defines', () => {
        const app = useStored(workspaces);

        // What each may read, edit and delete.
        it.each([
          [
            'what a role means in its own workspace, if that is active',
            'eve',
            [1, 2, 3],
            [1, 2],
            [],
          ],
          ['the sum of two roles', 'jan', [1, 2], [1, 2], [1, 2]],
          ['nothing for an empty role, whatever other roles may do', 'nil', [], [], []],
        ])('gives %s', async (_, user, read, edit, remove) => {
          await app.expectOnly(user, 'task:read', read);
          await app.expectOnly(user, 'task:edit', edit);
          await app.expectOnly(user, 'task:delete', remove);
        });

        it('follows a change to a role with the next request', async () => {
          await whileChanged(
            "UPDATE t_ability SET verb = 'edit' WHERE role_id = 3",
            "UPDATE t_ability SET verb = 'read' WHERE role_id = 3",
            () => app.expectOnly('eve', 'task:edit', [1, 2, 3]),
          );
          await app.expectOnly('eve', 'task:edit', [1, 2]);
        });
      });
    },
  );

  if (dialect !== 'postgres') return;

  const query = (text: string, params: unknown[] = []) => stores.query(text, params);
  const runEach = async (script: string) => {
    for (const statement of script.split(';')) if (statement.trim()) await query(statement);
  };
  const inPluralTables: Pick<Model, 'rowsOf' | 'list'> = {
    rowsOf: (type) => query(`SELECT * FROM ${type}s`),
    async list(type, permitted) {
      const { sql, params } = toSql(permitted, { dialect });
      return (await query(`SELECT id FROM ${type}s WHERE ${sql}`, params)).map(({ id }) => id);
    },
  };

  describe(`the drive of ${PAGE}`, () => {
    const find = async (id) => (await query('SELECT * FROM docs WHERE id = $1', [id]))[0];
    const docs = {
      find,
      async insert({ folderId, isPublic }) {
        const insert = 'INSERT INTO docs VALUES (100, $1, $2) RETURNING *';
        return (await query(insert, [folderId, isPublic]))[0];
      },
      async update(id, patch) {
        const { folderId, isPublic } = { ...(await find(id)), ...patch };
        const update = 'UPDATE docs SET "folderId" = $2, "isPublic" = $3 WHERE id = $1 RETURNING *';
        return (await query(update, [id, folderId, isPublic]))[0];
      },
    };
    const app = useModel(async () => {
      // Folder 1 holds 2, which holds 3. Folders 5 and 6 hold each other, as do 7 and 8.
      await runEach(`
        CREATE TABLE folders (id int PRIMARY KEY, "parentId" int);
        CREATE TABLE docs (id int PRIMARY KEY, "folderId" int, "isPublic" boolean);
        CREATE TABLE groups (id int PRIMARY KEY);
        CREATE TABLE members ("groupId" int, "userName" text);
        CREATE TABLE shares ("folderId" int, role text, "userName" text, "groupId" int);
        INSERT INTO folders VALUES (1, NULL), (2, 1), (3, 2), (4, NULL), (5, 6), (6, 5), (7, 8), (8, 7);
        INSERT INTO docs VALUES (1, 1, false), (2, 2, false), (3, 3, false), (4, 4, false),
          (5, 5, false), (7, 7, false), (9, NULL, true), (10, NULL, false);
        INSERT INTO groups VALUES (1), (2);
        INSERT INTO members VALUES (1, 'gus'), (2, 'hal');
        INSERT INTO shares VALUES (1, 'viewer', 'ann', NULL), (3, 'editor', 'ann', NULL),
          (2, 'editor', NULL, 1), (6, 'viewer', 'cy', NULL)`);
      const page = readFileSync(new URL(`../../docs/${PAGE}`, import.meta.url), 'utf8');
      await runEach(/^```sql\n(CREATE INDEX.*?)^```/ms.exec(page)![1]);
      const { records, rolePermissions } = await importExample(PAGE, 'DocRecords', { query });
      const { DocsController } = await importExample(PAGE, 'DocsController', { docs });
      return {
        ...inPluralTables,
        records,
        rolePermissions,
        controllers: [DocsController],
        grants: { fay: ['folder:edit:2'], root: ['*'] },
        permissions: ['doc:read', 'doc:edit', 'folder:read'],
      };
    });

    // What each may read, and edit.
    it.each([
      ['a viewer all below a folder, and an editor only hers', 'ann', [1, 2, 3, 9], [3]],
      ['a group’s member its folder and those below', 'gus', [2, 3, 9], [2, 3]],
      ['another group’s member only what is public', 'hal', [9], []],
      ['a share in a cycle that cycle, and no other', 'cy', [5, 9], []],
      ['a grant on a folder its documents, for that action', 'fay', [9], [2, 3]],
      ['an admin everything', 'root', [1, 2, 3, 4, 5, 7, 9, 10], [1, 2, 3, 4, 5, 7, 9, 10]],
    ])('gives %s', async (_, user, read, edit) => {
      await app.expectOnly(user, 'doc:read', read);
      await app.expectOnly(user, 'doc:edit', edit);
    });

    it('lists folders by the same rule', async () => {
      await app.expectOnly('gus', 'folder:read', [2, 3]);
      await app.expectOnly('cy', 'folder:read', [5, 6]);
    });

    it('shuts a removed member out with the next request', () =>
      whileChanged(
        'DELETE FROM members WHERE "groupId" = 1',
        "INSERT INTO members VALUES (1, 'gus')",
        () => app.expectOnly('gus', 'doc:read', [9]),
      ));

    it('creates a document only in a folder that the user may edit', async () => {
      const create = async (folderId: number | null) =>
        (await app.send('ann', '/docs', { json: { folderId, isPublic: false } })).status;
      try {
        for (const folderId of [2, 4, 99, null]) expect(await create(folderId)).toBe(403);
        expect(await find(100)).toBeUndefined();
        expect(await create(3)).toBe(201);
        expect(await find(100)).toEqual({ id: 100, folderId: 3, isPublic: false });
      } finally {
        await query('DELETE FROM docs WHERE id = 100');
      }
    });

    it('moves a document only between folders that the user may edit', async () => {
      const change = async (id: number, json: object) =>
        (await app.send('gus', `/docs/${id}`, { method: 'PATCH', json })).status;
      try {
        expect(await change(2, { folderId: 1 })).toBe(403);
        expect(await change(1, { folderId: 2 })).toBe(403);
        expect(await change(99, { folderId: 2 })).toBe(403);
        expect(await change(2, { isPublic: true })).toBe(200);
        expect(await change(2, { folderId: 3 })).toBe(200);
        expect(await find(1)).toEqual({ id: 1, folderId: 1, isPublic: false });
        expect(await find(2)).toEqual({ id: 2, folderId: 3, isPublic: true });
      } finally {
        await docs.update(2, { folderId: 2, isPublic: false });
      }
    });
  });

  describe(`the wiki of ${PAGE}`, () => {
    const app = useModel(async () => {
      // In space 1, pages 1 to 5 are a line downwards, of which 2 and 4 are restricted.
      // Page 6 is a second child of 1. Space 2 has page 7, and the restricted page 8.
      await runEach(`
        CREATE TABLE spaces (id int PRIMARY KEY);
        CREATE TABLE pages (id int PRIMARY KEY, "spaceId" int, "parentId" int, restricted boolean);
        CREATE TABLE readers ("pageId" int, "userName" text, "mayEdit" boolean);
        INSERT INTO spaces VALUES (1), (2);
        INSERT INTO pages VALUES (1, 1, NULL, false), (2, 1, 1, true), (3, 1, 2, false),
          (4, 1, 3, true), (5, 1, 4, false), (6, 1, 1, false), (7, 2, NULL, false), (8, 2, NULL, true);
        INSERT INTO readers VALUES (2, 'outer', true), (4, 'inner', true), (2, 'both', false),
          (4, 'both', true), (2, 'guest', true), (8, 'other', true)`);
      const { records, rolePermissions } = await importExample(PAGE, 'PageRecords', { query });
      const member = ['space:read,edit:1'];
      return {
        ...inPluralTables,
        records,
        rolePermissions,
        grants: {
          member,
          outer: member,
          inner: member,
          both: ['space:read:1'],
          other: ['space:read:2'],
        },
        permissions: ['page:read', 'page:edit'],
      };
    });

    // What each may read, and edit.
    it.each([
      ['a member nothing at or below a restricted page', 'member', [1, 6], [1, 6]],
      ['a named member all down to the next restriction', 'outer', [1, 2, 3, 6], [1, 2, 3, 6]],
      ['nothing more for a name on the inner page alone', 'inner', [1, 6], [1, 6]],
      ['editing by the nearest restricted page', 'both', [1, 2, 3, 4, 5, 6], [4, 5]],
      ['nothing to a named user outside the space', 'guest', [], []],
      ['a restricted top page to its named reader', 'other', [7, 8], [8]],
    ])('gives %s', async (_, user, read, edit) => {
      await app.expectOnly(user, 'page:read', read);
      await app.expectOnly(user, 'page:edit', edit);
    });
  });
});
