import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import { Controller, Get } from '@nestjs/common';
import mongoose from 'mongoose';
import { Permitted } from 'nestjs-shiro';
import { toMongoose } from 'nestjs-shiro/mongoose';
import { ADAPTERS, startApp, type TestApp } from '../support/app.js';
import { describeWithMongoDb } from './database.js';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));

async function importExample() {
  const [, code] = /```ts\n(.*?)```/s.exec(readFileSync(join(ROOT, 'docs/mongoose.md'), 'utf8'))!;
  mkdirSync(join(ROOT, 'build'), { recursive: true });
  const folder = mkdtempSync(join(ROOT, 'build/mongoose-'));
  writeFileSync(join(folder, 'example.ts'), code);
  return import(join(folder, 'example.ts')).finally(() => rmSync(folder, { recursive: true }));
}

describeWithMongoDb('The example of docs/mongoose.md', (database) => {
  let example: any;
  beforeAll(async () => {
    await mongoose.connect(database.url);
    example = await importExample();
  });
  afterAll(() => mongoose.disconnect());

  @Controller('filters')
  class Filters {
    @Get('dropped')
    dropped(@Permitted('page:read') readable) {
      const query = example.Page.find(toMongoose(readable, example.Page));
      query.setQuery({});
      return query;
    }
    @Get('aggregate')
    aggregate(@Permitted('page:read') readable) {
      return example.Page.aggregate([{ $match: toMongoose(readable, example.Page) }]);
    }
  }

  describe.each(ADAPTERS)('on %s', (adapter) => {
    let app: TestApp;
    let mine, theirs, open, locked, other;
    const by = (user: string, more = {}) => ({ headers: { 'x-user': user }, ...more });
    const titlesFor = async (user: string, path = '/pages') =>
      (await app.send(path, by(user))).body.map(({ title }) => title);

    beforeAll(async () => {
      const { Page, Space, PagesController, records, rolePermissions } = example;
      await Promise.all([Page.deleteMany(), Space.deleteMany()]);
      [mine, theirs] = await Space.insertMany([{ owner: 'mia' }, { owner: 'eve' }]);
      [open, locked, other] = await Page.insertMany([
        { spaceId: mine, locked: false, title: 'open' },
        { spaceId: mine, locked: true, title: 'locked' },
        { spaceId: theirs, locked: false, title: 'other' },
      ]);
      const identify = ({ headers }) =>
        headers['x-user'] && { principal: headers['x-user'], roles: ['user'] };
      app = await startApp({
        adapter,
        controllers: [PagesController, Filters],
        shiro: { identify, records, rolePermissions },
      });
    });
    afterAll(() => app?.close());

    it("lists the pages of the user's spaces", async () => {
      expect(await titlesFor('mia')).toEqual(['open', 'locked']);
      expect(await titlesFor('eve', '/filters/aggregate')).toEqual(['other']);
      expect(await titlesFor('Mia')).toEqual([]);
      expect(await app.status('/pages')).toBe(401);
      expect(app.logs.join()).not.toContain('no query has read');
    });

    it('reads one page, and denies any other id', async () => {
      const ids = [open.id, other.id, mine.id, 'abc'];
      const statuses = await Promise.all(ids.map((id) => app.status(`/pages/${id}`, by('mia'))));
      expect(statuses).toEqual([200, 403, 403, 403]);
    });

    it('creates and deletes only what is permitted', async () => {
      const create = ({ id }) =>
        app.status('/pages', by('mia', { json: { spaceId: id, title: 'new' } }));
      const remove = ({ id }) => app.status(`/pages/${id}`, by('mia', { method: 'DELETE' }));
      expect([await create(mine), await create(theirs)]).toEqual([201, 403]);
      expect([await remove(open), await remove(locked), await remove(other)]).toEqual([
        200, 404, 404,
      ]);
      expect([await titlesFor('mia'), await titlesFor('eve')]).toEqual([
        ['locked', 'new'],
        ['other'],
      ]);
    });

    it('logs a filter that no query has sent', async () => {
      await app.send('/filters/dropped', by('mia'));
      expect(app.logs.join()).toContain('no query has read the filter that toMongoose made');
    });

    it('answers 500 for a document that cannot be read, and names it in the log', async () => {
      await example.Space.collection.updateOne({ _id: theirs._id }, { $set: { owner: ['mia'] } });
      expect(await app.status('/pages', by('mia'))).toBe(500);
      expect(app.logs.join()).toContain(theirs.id);
    });
  });
});
