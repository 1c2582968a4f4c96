import { setTimeout as sleep } from 'node:timers/promises';
import { afterEach, describe, expect, it } from '@jest/globals';
import { Controller, Get, Param, Res, Sse } from '@nestjs/common';
import { DocumentBuilder, SwaggerModule } from '@nestjs/swagger';
import { AccessMap, CurrentSubject, Logical, Permitted, RequiresPermissions } from 'nestjs-shiro';
import { fromSql, toSql } from 'nestjs-shiro/sql';
import { addSecurityToOpenApi } from 'nestjs-shiro/swagger';
import { fromRows } from 'nestjs-shiro/testing';
import { ADAPTERS, startApp, type TestApp } from '../support/app.js';
import { delivers, events, streamOpener } from '../streams/streams.js';
import { until } from '../transports/until.js';
import { GRANTS, SHAPES, someRows, typesWith } from './folders.js';

const DOCS = someRows().doc;
let app: TestApp;
let during: (subject, permitted) => Promise<unknown>;
const open = streamOpener(() => app);
afterEach(() => app?.close());

@Controller()
class Docs {
  @Get('docs/:id') @RequiresPermissions('doc:read:{id}') read() {}
  @Get('both/:id') @RequiresPermissions('doc:read,edit:{id}') both() {}
  @Get('as/:action/:id') @RequiresPermissions('doc:{action}:{id}') as() {}
  @Get('every/:id') @RequiresPermissions('doc:*:{id}') every() {}
  @Get('either/:id') @RequiresPermissions(['support:read', 'doc:read:{id}'], Logical.OR) either() {}
  @Sse('events/:id') @RequiresPermissions('doc:read:{id}') watch(@Param('id') _id) {
    return events();
  }

  @Get('docs') async list(@Permitted('doc:read') readable) {
    return (await readable.among(DOCS)).filter(DOCS).map(({ id }) => id);
  }

  @Get('unused') async unused(@Permitted('doc:read') readable) {
    await readable.among(DOCS);
    return DOCS;
  }

  @Get('stream') async stream(
    @CurrentSubject() subject,
    @Permitted('doc:read') readable,
    @Res() response,
  ) {
    await readable.among([]).then((among) => among.filter([]));
    response.writeHead(200, { 'content-type': 'text/event-stream' });
    response.write(': open\n\n');
    const result = await during(subject, readable).catch(({ message }) => message);
    response.end(`data: ${JSON.stringify(result)}\n\n`);
  }
}

async function start(records = typesWith(), more: any = {}) {
  const { adapter, grants = GRANTS, controllers = [Docs], ...shiro } = more;
  const realms = [{ getAuthorizationInfo: () => ({ permissions: grants }) }];
  const identify = ({ headers }) => headers['x-user'] ?? 'mia';
  return (app = await startApp({
    adapter,
    controllers,
    shiro: { identify, realms, records, ...shiro },
  }));
}
const statusesOf = (route: string) =>
  Promise.all([11, 12, 13, 14].map((id) => app.status(`/${route}/${id}`)));
const sourceOf = (select: () => Promise<never>) => ({
  recordSource: { open: () => ({ database: {}, select }) },
});

describe.each(ADAPTERS)('on %s', (adapter) => {
  it('a removed member is out with the next request', async () => {
    const rows = someRows();
    await start(typesWith({}, rows), { adapter });
    expect([await statusesOf('docs'), (await app.send('/docs')).body]).toEqual([
      [403, 200, 200, 403],
      [12, 13],
    ]);
    rows.share.pop();
    expect([await statusesOf('docs'), (await app.send('/docs')).body]).toEqual([
      [403, 403, 403, 403],
      [],
    ]);
  });

  it('a stream ends once its user has been removed', async () => {
    const rows = someRows();
    await start(typesWith({}, rows), { adapter });
    const stream = await open('/events/13');
    expect(await delivers(stream)).toBe(true);
    rows.share.pop();
    expect(await delivers(stream)).toBe(false);
  });

  it.each<[string, () => Promise<never>, string]>([
    ['fails', () => Promise.reject(new Error('Connection lost')), 'Connection lost'],
    ['hangs', () => new Promise(() => undefined), 'no answer within 50 ms'],
  ])('a source that %s gives 503', async (_, select, message) => {
    const seen: any[] = [];
    await start(typesWith({ share: sourceOf(select) }), { adapter, realmTimeout: 50 });
    app.security.events.subscribe((event) => seen.push(event));
    expect([await app.status('/docs/12'), await app.status('/docs')]).toEqual([503, 503]);
    expect(seen[0]).toMatchObject({ type: 'realm-failure', realm: 'records:share' });
    expect(app.logs.join()).toMatch(
      new RegExp(`The "recordSource" of "share" failed: .*${message}`),
    );
  });
});

it('a look-up that has run out of time sends no more queries', async () => {
  const rows = someRows();
  for (let id = 4; id < 100; id++) rows.folder.push({ id, parentId: id - 1, locked: false });
  rows.doc.push({ id: 14, folderId: 99 });
  let queries = 0;
  const open = (type) => {
    const table = fromRows(rows.folder).open(type);
    return { ...table, select: (query) => (queries++, sleep(10).then(() => table.select(query))) };
  };
  await start(typesWith({ folder: { recordSource: { open } } }, rows), { realmTimeout: 50 });
  expect(await app.status('/docs/14')).toBe(503);
  const sent = queries;
  await sleep(60);
  expect(queries).toBe(sent);
});

it('a failing scope of a related type fails only those who need it', async () => {
  const folder = {
    scopes: { ...SHAPES.folder.scopes, shared: () => Promise.reject(new Error('Down')) },
  };
  const doc = { scopes: { ...SHAPES.doc.scopes, first: () => ({ id: 11 }) } };
  await start(typesWith({ folder, doc }), { grants: [...GRANTS, 'doc:read:*:first'] });
  expect([...(await statusesOf('docs')), await app.status('/docs')]).toEqual([
    200, 503, 503, 503, 503,
  ]);
});

it('holds for several actions, for every action, and under Logical.OR', async () => {
  await start(typesWith(), {
    grants: ['doc:*:*:folder', 'folder:read', 'folder:edit:3', 'folder:*:2'],
  });
  expect(await statusesOf('both')).toEqual([403, 200, 200, 403]);
  expect(await statusesOf('every')).toEqual([403, 403, 403, 403]);
  await app.close();
  const limits = { read: () => ({ bans: { none: true }, permits: 'read' }) };
  await start(typesWith({ doc: { limits } }), { grants: ['support:read'] });
  expect(await statusesOf('either')).toEqual([200, 200, 403, 403]);
});

it.each(['read,edit', 'a*', '%20edit', 'a:b'])(
  "a client's action %s is denied, and is no mistake of the scope",
  async (action) => {
    await start();
    expect([await app.status(`/as/${action}/12`), await app.status('/as/read/12')]).toEqual([
      403, 200,
    ]);
  },
);

it('a scope that asks for its own action opens no record, and keeps none from another action', async () => {
  const doc = { scopes: { reader: () => ({ permits: 'read' }) } };
  await start(typesWith({ doc }), { grants: ['doc:read:11', 'doc:read,edit:*:reader'] });
  for (const route of ['docs', 'both'])
    expect(await statusesOf(route)).toEqual([200, 403, 403, 403]);
});

it('explainRecord follows an invalidate', async () => {
  const grants = [...GRANTS];
  await start(typesWith(), { grants });
  const subject = await app.security.subjectFor('mia');
  expect((await subject.explainRecord('doc:read', DOCS[1])).permitted).toBe(true);
  grants.length = 0;
  await app.security.invalidate('mia');
  expect((await subject.explainRecord('doc:read', DOCS[1])).permitted).toBe(false);
});

it('a source stands in for load, and a load beside it is still asked', async () => {
  const flat = {
    name: 'doc',
    fields: SHAPES.doc.fields,
    limits: { read: () => ({ folderId: 2 }) },
  };
  await start([{ ...flat, recordSource: fromRows(DOCS) }], { grants: ['*'] });
  expect(await statusesOf('docs')).toEqual([403, 200, 403, 403]);
  expect(app.logs.join()).toContain('there is no such record, or it is outside the limit "read"');
  await app.close();
  const load = (id) => ({ 11: { id, folderId: 3 }, 12: { id, folderId: 1 } })[id];
  await start(typesWith({ doc: { load } }));
  expect(await statusesOf('docs')).toEqual([200, 403, 403, 403]);
});

it('among alone is no use of @Permitted', async () => {
  await start();
  expect(await app.status('/unused')).toBe(500);
});

describe('in a stream', () => {
  const idsIn = (among) => among.filter(DOCS).map(({ id }) => id);
  const resultOf = async (work: typeof during) => {
    during = work;
    return JSON.parse(/data: (.*)/.exec((await app.send('/stream')).text)![1]);
  };

  it('among sees a removed member at once, and its old result does not last', async () => {
    const rows = someRows();
    await start(typesWith({}, rows));
    const result = await resultOf(async (_, readable) => {
      const first = await readable.among(DOCS);
      const seen = [idsIn(first)];
      rows.share.pop();
      seen.push(idsIn(await readable.among(DOCS)));
      await sleep(1050);
      return [
        ...seen,
        await Promise.resolve(first)
          .then(idsIn)
          .catch(({ message }) => message),
      ];
    });
    expect(result).toEqual([[12, 13], [], expect.stringContaining('Await among() again')]);
  });

  it.each([
    [['doc:read:11'], 'Service Unavailable'],
    [[], []],
  ])('the result of among does not outlive a revocation that leaves %j', async (left, expected) => {
    const grants = [...GRANTS];
    await start(typesWith(), { grants });
    const result = await resultOf(async (subject, readable) => {
      const first = await readable.among(DOCS);
      grants.splice(0, Infinity, ...left);
      await app.security.invalidate('mia');
      await subject.permittedRecords('doc:read');
      return idsIn(first);
    });
    expect(result).toEqual(expected);
  });

  it('among and explainRecord wait for the new grants of a revoked user', async () => {
    const grants = [...GRANTS];
    await start(typesWith(), { grants });
    const result = await resultOf(async (subject, readable) => {
      grants.splice(0, Infinity, 'doc:read:11');
      await app.security.invalidate('mia');
      const ids = idsIn(await readable.among(DOCS));
      grants.splice(0, Infinity, 'doc:read:12');
      await app.security.invalidate('mia');
      return [ids, (await subject.explainRecord('doc:read', DOCS[0])).permitted];
    });
    expect(result).toEqual([[11], false]);
  });

  it('explainRecord permits nothing once the stream has been refused', async () => {
    const grants = [...GRANTS, 'stream:open'];
    await start(typesWith(), { grants, chains: { '/stream': 'perms[stream:open]' } });
    let permitted: unknown;
    during = async (subject) => {
      grants.pop();
      await app.security.invalidate('mia');
      ({ permitted } = await subject.explainRecord('doc:read', DOCS[1]));
    };
    await app.send('/stream').catch(() => undefined);
    await until(() => permitted !== undefined);
    expect(permitted).toBe(false);
  });

  it('a review renews the ids of a list that the handler has kept', async () => {
    const rows = someRows();
    await start(typesWith({}, rows));
    const result = await resultOf(async (_, readable) => {
      const idsOfList = () => toSql(readable, { dialect: 'sqlite' }).params;
      const before = idsOfList();
      rows.share[0].folderId = 3;
      await until(() => idsOfList().length < 2);
      return [before, idsOfList()];
    });
    expect(result).toEqual([[2, 3], [3]]);
  });

  it("an earlier user's list is kept within the present user's", async () => {
    const rows = someRows();
    rows.share.push({ folderId: 3, userName: 'eve' });
    await start(typesWith({}, rows));
    const result = await resultOf(async (subject, readable) => {
      await subject.runAs('eve');
      await subject.permittedRecords('doc:read');
      return toSql(readable, { dialect: 'sqlite' });
    });
    expect(result).toEqual({
      sql: '((`folderId` IN (?, ?)) AND (`folderId` IN (?)))',
      params: [2, 3, 3],
    });
  });

  it('the result of among does not pass to the user of a runAs', async () => {
    await start();
    const result = await resultOf(async (subject, readable) => {
      const first = await readable.among(DOCS);
      await subject.runAs('eve');
      const asEve = idsIn(await (await subject.permittedRecords('doc:read')).among(DOCS));
      return [
        asEve,
        await Promise.resolve(first)
          .then(idsIn)
          .catch(({ status }) => status),
      ];
    });
    expect(result).toEqual([[], 503]);
  });
});

describe('start-up', () => {
  const related = (folder: object) => ({ doc: { related: { folder } } });

  it.each<[object, string]>([
    [
      related({ type: 'foldr', by: 'folderId' }),
      '"foldr", which is not in "records". Did you mean "folder"',
    ],
    [
      related({ type: 'folder', by: 'folderID' }),
      '"folderID", which is not in the "fields" of "doc". Did you',
    ],
    [
      related({ type: 'folder', on: 'folderId' }),
      '"folderId", which is not in the "fields" of "folder"',
    ],
    [related({ type: 'folder' }), 'needs either "by"'],
    [related({ type: 'folder', by: 'folderId', on: 'parentId' }), 'needs either "by"'],
    [related({ type: 'folder', via: 'folderId' }), 'Unknown option "related.folder.via"'],
    [related({ type: 'share', by: 'folderId' }), 'needs the id of "share"'],
    [
      related({ type: 'ban', on: 'userName' }),
      'compares the string "userName" with the id of "doc"',
    ],
    [
      { doc: { related: { folderId: { type: 'folder', by: 'folderId' } } } },
      'has the name of a field',
    ],
    [{ doc: { related: { permits: { type: 'folder', by: 'folderId' } } } }, 'or of a keyword'],
    [{ doc: { related: Object.create(SHAPES.doc.related) } }, 'What "related" inherits'],
    [{ doc: { recordSource: undefined } }, 'needs a "recordSource" on "doc"'],
    [{ ban: { recordSource: undefined } }, 'needs a "recordSource" on "ban"'],
    [{ ban: { recordSource: [] } }, '"recordSource" must be what fromSql'],
    [{ share: { limits: { '*': () => false } } }, 'its "limits" would not be enforced'],
    [{ share: { scopes: { a: () => false } } }, 'its "scopes" would not be enforced'],
    [{ share: { tenantField: 'userName' } }, 'its "tenantField" would not be enforced'],
    [{ share: { load: () => null } }, 'its "load" would not be enforced'],
    [{ share: { name: 'doc' } }, 'would read the same permissions'],
    [
      {
        ban: {
          recordSource: fromSql({
            dialect: 'mysql',
            query: () => [],
            table: 'a',
            columns: { x: 'y' },
          }),
        },
      },
      'In the "recordSource" of "ban": "columns" names "x"',
    ],
  ])('fails for %j', async (changes, message) => {
    await expect(start(typesWith(changes))).rejects.toThrow(message);
  });

  it('fails for @Permitted on a join table', async () => {
    @Controller()
    class Shares {
      @Get() list(@Permitted('share:read') _readable) {}
    }
    await expect(start(typesWith(), { controllers: [Shares] })).rejects.toThrow(
      'of a type with no id',
    );
  });

  it('leaves alone a member "related" of a type with no source', async () => {
    await start([{ name: 'doc', fields: { id: 'integer' }, related: () => [] }], { grants: ['*'] });
    expect(await app.status('/docs/1')).toBe(200);
  });

  it('gives a notice for two query functions, and none for one', async () => {
    const query = () => [];
    const withQuery = (queryOf: () => any) =>
      typesWith().map((type) => ({
        ...type,
        recordSource: fromSql({ dialect: 'postgres', query: queryOf(), table: type.name }),
      }));
    const notices = () => app.logs.filter((line) => line.includes('separate-databases:doc.folder'));
    await start(withQuery(() => query));
    expect(notices()).toEqual([]);
    await app.close();
    await start(withQuery(() => () => []));
    expect(notices()).toEqual([expect.stringContaining('Notice: The relation "folder" of "doc"')]);
  });

  it('takes a limit of a related type for used, unless it looks misspelt', async () => {
    @Controller()
    class Folders {
      @Get('folders/:id') @RequiresPermissions('folder:list:{id}') list() {}
      @Get('docs/:id') @RequiresPermissions('doc:read:{id}') read() {}
    }
    const limits = { edit: () => true, join: () => true, raed: () => true };
    await start(typesWith({ folder: { limits } }), { controllers: [Folders] });
    expect(app.logs.join().match(/unused-limit:[\w:]+|no-load/g)).toEqual([
      'unused-limit:folder:raed',
    ]);
  });
});

it('the access map and OpenAPI name the relations that a rule may follow', async () => {
  await start();
  const related = ['doc.folder', 'doc.bans', 'folder.parent', 'folder.shares', 'folder.docs'];
  const map = app.app.get(AccessMap);
  const { entries } = await map.read();
  for (const target of ['/docs', '/docs/:id'])
    expect(entries.find((entry) => entry.target === target)!.related).toEqual(related);
  for (const text of [await map.toTable(), await map.toHtml()])
    expect(text).toContain(`may follow ${related.join(', ')}`);
  const document = SwaggerModule.createDocument(app.app, new DocumentBuilder().build());
  expect(
    addSecurityToOpenApi(app.app, document).paths['/docs/{id}'].get!['x-related-records'],
  ).toEqual(related);
});
