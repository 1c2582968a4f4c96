import { afterAll, beforeAll, expect, it } from '@jest/globals';
import type { BrowserJar } from '../support/browser-jar.js';
import { saveRole } from './role-forms.js';
import { describeOnEachDatabase, startSample, type Sample, type Storage } from './sample.js';

const draft = { title: 'A title', body: 'Some text' };
/** Of bob's document 3, which dave and erin may edit, and carol may read. */
const NOTE = 'Ask for a second reviewer next time.';

describeOnEachDatabase("the sample app's private notes", (createStorage) => {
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

  const noteOf = async (path: string, user = 'bob') =>
    (await app.call(user, `GET ${path}`)).body.note;
  const create = async (more: object) =>
    `/api/documents/${(await app.call('bob', 'POST /api/documents', { ...draft, ...more })).body.id}`;

  /** Asks every route that the access map knows and that keeps document 3, and names those that show its note. */
  async function routesShowingNote(
    call: (request: string, json?: unknown) => Promise<{ text: string }>,
  ) {
    const { entries } = (await app.call('alice', 'GET /api/admin/access-map')).body;
    const json = { ...draft, folderId: 3, published: false, access: 'edit', username: 'dave' };
    const showing: string[] = [];
    for (const { method, target } of entries) {
      if (method !== 'GET' && !target.includes('/documents/:id')) continue;
      if (method === 'DELETE' || target.endsWith('/delete')) continue;
      const path = target.replace(':username', 'dave').replace(/:\w+/g, '3');
      const { text } = await call(`${method} ${path}`, method === 'GET' ? undefined : json);
      if (text.includes(NOTE)) showing.push(`${method} ${target}`);
    }
    return showing.sort();
  }
  const SHOWING = [
    'GET /api/documents/:id',
    'GET /documents/:id',
    'GET /documents/:id/edit',
    'PUT /api/documents/:id',
    'PUT /api/documents/:id/folder',
  ];
  const WITH_PUBLISHING = [...SHOWING, 'PUT /api/documents/:id/published'];

  it.each([
    ['bob', WITH_PUBLISHING],
    ['alice', WITH_PUBLISHING],
    ['carol', []],
    ['dave', []],
    ['erin', []],
  ])('shows a note only to its owner and to admins: %s', async (user, expected) => {
    expect(await routesShowingNote((await app.token(user)).call)).toEqual(expected);
    expect(await noteOf('/api/documents/3')).toBe(NOTE);
  });

  it.each([
    ['bob', 'read', []],
    ['alice', 'read', []],
    ['dave', 'full', []],
    ['bob', 'full', SHOWING],
  ])("holds %s's %s key to its limit", async (user, access, expected) => {
    expect(await routesShowingNote((await app.key(user, access)).call)).toEqual(expected);
  });

  it('hides it from someone who may do all else to the document', async () => {
    await saveRole(alice, 'reviewer', 'doc:read,create,edit,share,publish', 'folder:edit');
    const carol = await app.token('carol');
    expect(await routesShowingNote(carol.call)).toEqual([]);
    expect(await carol.status('PUT /api/documents/3/folder', { folderId: 3 })).toBe(200);
    expect(await carol.status('PUT /api/documents/3/published', { published: false })).toBe(200);
    await saveRole(alice, 'reviewer', 'doc:read');
  });

  it.each(['Mine now', '', NOTE])(
    'denies an editor the note "%s", and saves nothing',
    async (note) => {
      const sent = { title: 'Changed', body: '', note };
      expect(await app.status('dave', 'PUT /api/documents/3', sent)).toBe(403);
      expect(
        await (
          await app.logIn('erin')
        ).status('/documents/3/edit', { json: sent, headers: { accept: 'application/json' } }),
      ).toBe(403);
      expect((await app.call('bob', 'GET /api/documents/3')).body).toMatchObject({
        title: draft.title,
        note: NOTE,
      });
    },
  );

  it('lets the owner and an admin write it, and keeps it if it is not sent', async () => {
    const path = await create({ note: 'First' });
    expect((await app.call('bob', `PUT ${path}`, draft)).body.note).toBe('First');
    await app.call('alice', `PUT ${path}`, { ...draft, note: 'Second' });
    expect(await noteOf(path)).toBe('Second');
    await app.call('bob', `PUT ${path}`, { ...draft, note: '' });
    expect(await noteOf(path)).toBe('');
  });

  it('leaves it out of a copy', async () => {
    const { body } = await app.call('alice', 'POST /api/documents/3/copies');
    expect(body).toMatchObject({ owner: 'alice', note: '' });
  });

  it('searches only the notes that the user may read', async () => {
    expect(await app.listed('bob', '?note=SECOND%20rev')).toEqual([3]);
    expect(await app.listed('alice', '?note=slip')).toEqual([7]);
    expect(await app.listed('bob', '?note=slip')).toEqual([]);
    expect(await app.listed('bob', '?note=%25')).toEqual([]);
    for (const user of ['carol', 'dave', 'erin'])
      expect(await app.listed(user, '?note=e')).toEqual([]);
    expect((await (await app.key('bob', 'read')).call('GET /api/documents?note=e')).body).toEqual(
      [],
    );
    expect(await app.listed('dave', '?note=')).toEqual(await app.listed('dave'));
  });

  it.each<[string, unknown]>([
    ['PUT /api/documents/3', { ...draft, note: null }],
    ['PUT /api/documents/3', { ...draft, note: 'a\0b' }],
    ['POST /api/documents', { ...draft, note: 'x'.repeat(1001) }],
    ['GET /api/documents?note=a&note=b', undefined],
    ['GET /api/documents?note=%00', undefined],
  ])('refuses bad input to %s (case %#)', async (request, json) => {
    const { status, body } = await app.call('bob', request, json);
    expect([status, body.message]).toEqual([400, expect.stringContaining('"note" must be text')]);
  });
});
