// The manual's share link, run as it is printed, in an app that also has users and published pages.
import { afterEach, describe, expect, it } from '@jest/globals';
import { Controller, Get, Param, Put, Sse } from '@nestjs/common';
import {
  InMemoryRealm,
  Permitted,
  RequiresAuthentication,
  RequiresPermissions,
} from 'nestjs-shiro';
import { fromRows } from 'nestjs-shiro/testing';
import { importExample } from '../records/examples.js';
import { delivers, events, streamOpener } from '../streams/streams.js';
import { ADAPTERS, startApp, type TestApp } from '../support/app.js';

/** 1 holds 2, which holds 3, which holds 4. 5 is published, and holds 6. */
const PAGES = [null, 1, 2, 3, null, 5].map((parentId, place) => ({ id: place + 1, parentId }));

let app: TestApp;
const open = streamOpener(() => app);
afterEach(() => app.close());

@Controller()
class Pages {
  @Get('pages') async list(@Permitted('page:read') readable) {
    return (await readable.among(PAGES)).filter(PAGES).map(({ id }) => id);
  }
  @Get('pages/:id') @RequiresPermissions('page:read:{id}') read() {}
  @Put('pages/:id') @RequiresPermissions('page:edit:{id}') edit() {}
  @Get('me') @RequiresAuthentication() me() {}
  @Sse('events/:id') @RequiresPermissions('page:read:{id}') watch(@Param('id') _id) {
    return events();
  }
}

describe.each(ADAPTERS)('on %s', (adapter) => {
  async function start() {
    const rows: any[] = [];
    const links = {
      insert: async (link) => void rows.push({ id: rows.length + 1, ...link }),
      byHash: async (hash) => rows.find((row) => row.hash === hash),
    };
    const { createLink, LinkRealm, LinkedPageRecords, linkOptions } = await importExample(
      'guests.md',
      'LinkRealm',
      {
        links,
        pageSource: fromRows(PAGES),
      },
    );
    const users = new InMemoryRealm({ users: { 1: { password: 'secret', permissions: ['*'] } } });
    const everyone = {
      name: 'everyone',
      getAuthorizationInfo: () => ({ permissions: ['page:*:*:inherited', 'page:edit'] }),
    };
    app = await startApp({
      adapter,
      controllers: [Pages],
      shiro: {
        ...linkOptions,
        realms: [Object.assign(users, { answersFor: 'own' }), LinkRealm, everyone],
        records: [LinkedPageRecords],
        guestPermissions: ['page:read:5'],
        strict: 'all',
      },
    });
    const headersFor = async (pageId: number, lifetime = 60_000) => ({
      authorization: `Bearer ${await createLink(pageId, Date.now() + lifetime)}`,
    });
    return { rows, headersFor };
  }

  it('a link reads its page and what lies under it, and nothing else', async () => {
    const headers = await (await start()).headersFor(2);
    expect((await app.send('/pages', { headers })).body).toEqual([2, 3, 4]);
    expect(
      await Promise.all(PAGES.map(({ id }) => app.status(`/pages/${id}`, { headers }))),
    ).toEqual([403, 200, 200, 200, 403, 403]);
    expect([
      await app.status('/pages/2', { method: 'PUT', headers }),
      await app.status('/me', { headers }),
    ]).toEqual([403, 403]);
  });

  it('a link ends when it expires or is revoked, and so does its stream', async () => {
    const { rows, headersFor } = await start();
    const headers = await headersFor(2);
    expect(await app.status('/pages/2', { headers: await headersFor(2, -1) })).toBe(401);
    const stream = await open('/events/3', headers);
    expect(await delivers(stream)).toBe(true);
    rows.shift();
    await app.security.invalidate('link:1');
    expect([await delivers(stream), await app.status('/pages/2', { headers })]).toEqual([
      false,
      401,
    ]);
  });
});
