import 'reflect-metadata';
import { Agent, get } from 'node:http';
import { json } from 'node:stream/consumers';
import { Controller, ForbiddenException, Get, Param, Query as Search } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import {
  CurrentSubject,
  Public,
  RequiresPermissions,
  RequiresUser,
  ShiroModule,
  type Subject,
} from 'nestjs-shiro';
import { fromSql, toSql } from 'nestjs-shiro/sql';
import { CHECK_BY_HAND, firstTwenty, FOLDER_IDS, LISTS_BY_HAND } from './related-data.js';

export type Query = (sql: string, params?: unknown[]) => Promise<any[]>;

const COLUMNS = {
  spaceId: 'space_id',
  folderId: 'folder_id',
  parentId: 'parent_id',
  userId: 'user_id',
};
const GRANTS = [
  'space:read:*:member',
  'folder:read:*:space,shared,inherited',
  'page,listed:read:*:folder',
];

function typesOn(query: Query) {
  const type = (name: string, fields: string[], rest: object) => ({
    name,
    fields: Object.fromEntries(fields.map((field) => [field, 'integer' as const])),
    recordSource: fromSql({
      dialect: 'postgres',
      query,
      table: `${name}s`,
      columns: Object.fromEntries(fields.map((field) => [field, COLUMNS[field] ?? field])),
    }),
    ...rest,
  });
  const mine = ({ principal }: Subject) => ({ some: { userId: principal } });
  return [
    type('member', ['userId', 'spaceId'], { idField: false }),
    type('share', ['userId', 'folderId'], { idField: false }),
    type('space', ['id'], {
      related: { members: { type: 'member', on: 'spaceId' } },
      scopes: { member: (subject) => ({ members: mine(subject) }) },
    }),
    type('folder', ['id', 'spaceId', 'parentId'], {
      related: {
        space: { type: 'space', by: 'spaceId' },
        parent: { type: 'folder', by: 'parentId' },
        shares: { type: 'share', on: 'folderId' },
      },
      scopes: {
        space: (_, { action }) => ({ space: { permits: action } }),
        shared: (subject) => ({ shares: mine(subject) }),
        inherited: (_, { action }) => ({ parent: { permits: action } }),
      },
    }),
    type('page', ['id', 'folderId'], {
      related: { folder: { type: 'folder', by: 'folderId' } },
      scopes: { folder: (_, { action }) => ({ folder: { permits: action } }) },
    }),
  ];
}

/** The rule of `page` with no `related`: a scope loads the id of every permitted folder. */
const idListsOn = (query: Query) => [
  {
    name: 'listed',
    fields: { id: 'integer', folderId: 'integer' } as const,
    scopes: {
      folder: async ({ principal }: Subject) => ({
        folderId: { in: (await query(FOLDER_IDS, [principal])).map(({ id }) => id) },
      }),
    },
    load: async (id: number) =>
      (await query('SELECT id, folder_id AS "folderId" FROM pages WHERE id = $1', [id]))[0],
  },
];

/** `byHand` runs the SQL by hand and the id lists. `hundred` are the rows for `among`. */
export async function startRelatedApp(query: Query, byHand: Query, hundred: object[]) {
  const within = (space?: string): string => (space ? `space_id = ${Number(space)} AND ` : '');

  @Controller()
  class Pages {
    @Get('page/check/:id') @RequiresPermissions('page:read:{id}') check() {
      return [];
    }

    @Get('listed/check/:id') @RequiresPermissions('listed:read:{id}') checkListed() {
      return [];
    }

    @Get('hand/check/:id')
    @Public()
    async checkByHand(@Param('id') id: string, @Search('user') user: string) {
      if ((await byHand(CHECK_BY_HAND, [user, id])).length === 0) throw new ForbiddenException();
      return [];
    }

    @Get('hand/list/:way')
    @Public()
    listByHand(@Param('way') way: string, @Search() { user, space }) {
      return byHand(firstTwenty(within(space) + LISTS_BY_HAND[way]), [user]);
    }

    @Get(':type/list')
    @RequiresUser()
    async list(@CurrentSubject() subject: Subject, @Param('type') type, @Search('space') space) {
      const readable = await subject.permittedRecords(`${type}:read`);
      const { sql, params } = toSql(readable, {
        dialect: 'postgres',
        columns: { folderId: 'folder_id' },
      });
      return (type === 'page' ? query : byHand)(firstTwenty(within(space) + sql), params);
    }

    @Get('page/count/:way')
    @RequiresUser()
    async count(@CurrentSubject() subject: Subject, @Param('way') way: string) {
      const readable = await subject.permittedRecords('page:read');
      const options = { dialect: 'postgres', columns: { folderId: 'folder_id' } } as const;
      const { sql, params } = toSql(way === 'bulk' ? readable.inBulk() : readable, options);
      return query(`SELECT count(*) FROM pages WHERE ${sql}`, params);
    }

    @Get('hand/count')
    @Public()
    countByHand(@Search('user') user: string) {
      return byHand(`SELECT count(*) FROM pages WHERE ${LISTS_BY_HAND.downwards}`, [user]);
    }

    @Get(':type/among/:count')
    @RequiresUser()
    async among(@CurrentSubject() subject: Subject, @Param() { type, count }) {
      const rows = hundred.slice(0, count);
      return (await (await subject.permittedRecords(`${type}:read`)).among(rows)).filter(rows);
    }
  }

  const shiro = ShiroModule.forRoot({
    identify: ({ headers }) => headers['x-user'] as string,
    realms: [{ getAuthorizationInfo: () => ({ permissions: GRANTS }) }],
    records: [...typesOn(query), ...idListsOn(byHand)],
  });
  const root = { module: class Root {}, imports: [shiro], controllers: [Pages] };
  const app = await NestFactory.create(root, new FastifyAdapter(), { logger: false });
  await app.listen(0, '127.0.0.1');
  const [url, agent] = [await app.getUrl(), new Agent({ keepAlive: true })];
  // Timed in the server, since the client's share would flatter the ratio.
  let time = 0;
  app.getHttpServer().prependListener('request', (_, response) => {
    const start = performance.now();
    response.on('finish', () => (time = performance.now() - start));
  });
  return {
    async send(path: string, user: number): Promise<{ answer: unknown; time: number }> {
      const target = `${url}/${encodeURI(path)}${path.includes('?') ? '&' : '?'}user=${user}`;
      const response: any = await new Promise((resolve) =>
        get(target, { agent, headers: { 'x-user': user } }, resolve),
      );
      const body = await json(response);
      if (response.statusCode !== 200) throw new Error(`${path} gave ${response.statusCode}.`);
      return { answer: body, time };
    },
    close: () => (agent.destroy(), app.close()),
  };
}
