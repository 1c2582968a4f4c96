import { afterAll, beforeAll, expect, it } from '@jest/globals';
import type { BrowserJar } from '../support/browser-jar.js';
import { saveRole } from './role-forms.js';
import { describeOnEachDatabase, startSample, type Sample, type Storage } from './sample.js';

const draft = { title: 'A title', body: 'Some text' };
const asBrowser = { headers: { accept: 'text/html' } };

describeOnEachDatabase("the sample app's published documents", (createStorage) => {
  let storage: Storage;
  let app: Sample;
  let alice: BrowserJar;
  beforeAll(async () => {
    storage = await createStorage();
    app = await startSample(storage.env);
    alice = await app.logIn('alice');
  });
  afterAll(async () => {
    await app?.stop();
    await storage?.remove();
  });

  const publish = (user: string, id: number, published: unknown = true) =>
    app.status(user, `PUT /api/documents/${id}/published`, { published });
  const listed = async (query = '') =>
    (await app.send(`/api/published${query}`)).body.map(({ id }: any) => id);

  it('gives a guest the title and the text, and an admin no more', async () => {
    const summary = { id: 7, title: 'Press release' };
    for (const basic of [undefined, 'alice:alice-demo']) {
      expect((await app.send('/api/published', { basic })).body).toEqual([summary]);
      expect((await app.send('/api/published/7', { basic })).body).toEqual({
        ...summary,
        body: 'Search is coming this spring.',
      });
    }
    expect(await app.status('alice', 'GET /api/published/2')).toBe(404);
    expect(await app.status('dave', 'GET /api/published/2')).toBe(403);
  });

  it('shows a guest no note, owner, department, share or folder', async () => {
    await app.call('bob', 'PUT /api/documents/3/folder', { folderId: 1 });
    expect(await publish('bob', 3)).toBe(200);
    for (const path of ['/published', '/published/3', '/api/published', '/api/published/3']) {
      const { status, text } = await app.send(path);
      expect([status, text]).toEqual([200, expect.stringContaining('Release checklist')]);
      expect(text).not.toMatch(/reviewer|bob|Engineering|dave|Projects|folder/);
    }
    expect(await listed('?note=nothing')).toEqual([3, 7]);
    await publish('bob', 3, false);
  });

  it.each(['2', '999', '07', '*', '7,2', 'new'])(
    'asks a guest to log in for the id %s',
    async (id) => {
      const { status, headers } = await app.send(`/api/published/${id}`);
      expect([status, headers['www-authenticate']]).toEqual([401, expect.stringMatching(/^Basic/)]);
      expect((await app.send(`/published/${id}`, asBrowser)).headers.location).toBe('/login');
    },
  );

  it('opens no other route to a guest, even for a published document', async () => {
    const { entries } = (await app.call('alice', 'GET /api/admin/access-map')).body;
    const reached: string[] = [];
    for (const { method, target } of entries) {
      const { status, headers } = await app.send(target.replace(/:\w+/g, '7'), {
        method,
        ...asBrowser,
      });
      if (status !== 401 && headers.location !== '/login') reached.push(`${method} ${target}`);
    }
    expect(reached.sort()).toEqual([
      'GET /api/published',
      'GET /api/published/:id',
      // The three routes for a proof are open, since a login that waits for a code is a guest.
      'GET /factor',
      'GET /login',
      'GET /published',
      'GET /published/:id',
      'POST /api/login',
      'POST /api/verify',
      'POST /factor',
    ]);
  });

  it('does not take a wrong password for a guest', async () => {
    expect((await app.send('/api/published', { basic: 'bob:wrong' })).status).toBe(401);
  });

  it('applies publishing and its end to the very next request, for an archived document too', async () => {
    for (const [published, guest, user] of [
      [true, 200, 200],
      [false, 401, 403],
    ]) {
      expect(await publish('bob', 5, published)).toBe(200);
      expect((await app.send('/api/published/5')).status).toBe(guest);
      expect(await app.status('dave', 'GET /api/documents/5')).toBe(user);
    }
  });

  it('lets a user read a published document, and do nothing else to it', async () => {
    expect((await app.call('dave', 'GET /api/documents/7')).body).not.toHaveProperty('note');
    expect(await app.status('dave', 'PUT /api/documents/7', draft)).toBe(403);
    expect(await publish('bob', 7, false)).toBe(403);
  });

  it('lets no editor and no key publish', async () => {
    expect([await publish('dave', 3), await publish('erin', 3), await publish('bob', 4)]).toEqual([
      403, 403, 403,
    ]);
    const key = await app.key('bob', 'full');
    expect(await key.status('PUT /api/documents/3/published', { published: true })).toBe(403);
    expect(await listed()).toEqual([7]);
  });

  it('publishes nothing by creating, editing or copying', async () => {
    const sent = { ...draft, published: true };
    expect(await app.status('bob', 'POST /api/documents', sent)).toBe(201);
    expect(await app.status('bob', 'PUT /api/documents/3', sent)).toBe(200);
    expect(await app.status('bob', 'POST /api/documents/7/copies')).toBe(201);
    expect(await listed()).toEqual([7]);
  });

  it('holds "doc:publish" to the documents that the user may share', async () => {
    await saveRole(alice, 'author', 'doc:create', 'doc:publish');
    expect([
      await publish('bob', 2),
      await publish('bob', 4),
      await publish('bob', 3, false),
    ]).toEqual([403, 403, 200]);
  });

  it.each([null, 1, 'yes'])('refuses "published": %s', async (value) => {
    expect(await publish('bob', 3, value)).toBe(400);
  });

  it('pages the list, also for a client that asks for no page', async () => {
    const bob = await app.token('bob');
    const ids = [7];
    while (ids.length < 21) {
      ids.push((await bob.call('POST /api/documents', draft)).body.id);
      await bob.call(`PUT /api/documents/${ids.at(-1)}/published`, { published: true });
    }
    expect([await listed(), await listed(`?after=${ids[19]}`)]).toEqual([
      ids.slice(0, 20),
      [ids[20]],
    ]);
    expect((await app.send('/published')).text).toContain(`after=${ids[19]}">Next page`);
    expect((await app.send(`/published?after=${ids[0]}`)).text).not.toContain('Next page');
  });
});
