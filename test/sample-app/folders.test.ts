import { afterAll, beforeAll, expect, it } from '@jest/globals';
import { describeOnEachDatabase, startSample, type Sample, type Storage } from './sample.js';

const draft = { title: 'A title', body: '' };
const [PROJECTS, SEARCH, DESIGNS, BOARD] = [1, 2, 3, 4];
const ENGINEERS = '/api/admin/groups/1/members';
const RANKING_NOTES = '/api/documents/6';

describeOnEachDatabase("the sample app's folders", (createStorage) => {
  let storage: Storage;
  let app: Sample;
  beforeAll(async () => {
    storage = await createStorage();
    app = await startSample(storage.env);
  });
  afterAll(async () => {
    await app?.stop();
    await storage?.remove();
  });

  const idsOf = (rows: { id: number }[]) => rows.map(({ id }) => id);
  const listed = async (user: string, query = '') =>
    idsOf((await app.call(user, `GET /api/folders${query}`)).body);
  const newFolder = async (user: string, parentId?: number): Promise<number> =>
    (await app.call(user, 'POST /api/folders', { name: 'A name', parentId })).body.id;
  const newDocument = async (user: string, folderId?: number) =>
    `/api/documents/${(await app.call(user, 'POST /api/documents', { ...draft, folderId })).body.id}`;
  const share = (user: string, id: number, group: string, access: string) =>
    app.status(user, `PUT /api/folders/${id}/shares`, { group, access });
  const move = (user: string, document: string, folderId: number | null) =>
    app.status(user, `PUT ${document}/folder`, { folderId });
  const placeOf = async (document: string) =>
    (await app.call('alice', `GET ${document}`)).body.folderId;

  it('lists for each user the folders that they may read', async () => {
    expect(await listed('alice')).toEqual([PROJECTS, SEARCH, DESIGNS, BOARD]);
    expect(await listed('bob')).toEqual([PROJECTS, SEARCH, DESIGNS]);
    expect(await listed('dave')).toEqual([SEARCH, DESIGNS]);
    expect(await listed('carol')).toEqual([]);
    expect(await listed('bob', '?limit=1&after=1')).toEqual([SEARCH]);
  });

  it('opens a folder, and denies a forbidden one like a missing one', async () => {
    const open = async (id: number) => {
      const { name, folders, documents } = (await app.call('dave', `GET /api/folders/${id}`)).body;
      return [name, idsOf(folders), idsOf(documents)];
    };
    expect(await open(SEARCH)).toEqual(['Search', [DESIGNS], []]);
    expect(await open(DESIGNS)).toEqual(['Designs', [], [6]]);
    for (const id of [PROJECTS, BOARD, 999, '02', '*']) {
      expect(await app.status('dave', `GET /api/folders/${id}`)).toBe(403);
    }
  });

  it.each([
    ['dave', /Projects|Board/, ['/folders', '/folders/2', '/folders/3', '/documents/6']],
    ['carol', /Projects|Designs|Board/, ['/folders', '/documents', '/documents/2', '/documents/6']],
    ['bob', /Board/, ['/folders', '/documents/3']],
  ])('names to %s no folder that they may not read', async (user, hidden, paths) => {
    const jar = await app.logIn(user);
    for (const path of [...paths, ...paths.map((each) => `/api${each}`)]) {
      const { status, text } = await jar.send(path);
      expect([path, status, text]).toEqual([path, 200, expect.not.stringMatching(hidden)]);
    }
  });

  it('lets a document follow the folders above it, for reading and editing only', async () => {
    expect(await app.status('dave', `GET ${RANKING_NOTES}`)).toBe(200);
    expect(await app.status('dave', `PUT ${RANKING_NOTES}`, draft)).toBe(403);
    expect(await app.status('bob', `PUT ${RANKING_NOTES}`, draft)).toBe(200);
    expect(await app.status('bob', `DELETE ${RANKING_NOTES}`)).toBe(403);
    expect(await app.status('bob', `PUT ${RANKING_NOTES}/shares/dave`, { access: 'edit' })).toBe(
      403,
    );
  });

  it("applies a folder's share, and its end, to the very next request", async () => {
    const top = await newFolder('bob');
    const document = await newDocument('bob', await newFolder('bob', top));
    for (const [access, read, edit] of [
      ['read', 200, 403],
      ['edit', 200, 200],
      ['none', 403, 403],
    ] as const) {
      expect(await share('bob', top, 'contractors', access)).toBe(200);
      expect(await app.status('dave', `GET ${document}`)).toBe(read);
      expect(await app.status('dave', `PUT ${document}`, draft)).toBe(edit);
      expect(await share('dave', top, 'engineers', 'read')).toBe(403);
    }
  });

  it('shuts a removed member out at once, also from a subfolder that they made', async () => {
    const made = await newFolder('erin', PROJECTS);
    const clients = [await app.token('erin'), await app.key('erin', 'read')];
    for (const [method, status] of [
      ['PUT', 200],
      ['DELETE', 403],
      ['PUT', 200],
    ] as const) {
      expect(await app.status('alice', `${method} ${ENGINEERS}/erin`)).toBe(204);
      for (const client of clients) {
        expect(await client.status(`GET ${RANKING_NOTES}`)).toBe(status);
        expect(await client.status(`GET /api/folders/${made}`)).toBe(status);
      }
      expect((await app.listed('erin')).includes(6)).toBe(status === 200);
    }
  });

  it('lets only an admin see and change groups', async () => {
    expect(await app.status('dave', `PUT ${ENGINEERS}/dave`)).toBe(403);
    expect(await app.status('bob', `DELETE ${ENGINEERS}/erin`)).toBe(403);
    expect(await app.status('bob', 'POST /api/admin/groups', { name: 'mine' })).toBe(403);
    expect(await app.status('bob', 'GET /api/admin/groups')).toBe(403);
    expect((await app.call('alice', 'GET /api/admin/groups')).body).toEqual([
      { id: 2, name: 'contractors', members: ['dave'] },
      { id: 1, name: 'engineers', members: ['bob', 'erin'] },
    ]);
  });

  it('lets nobody put anything into a folder that they may not edit', async () => {
    await app.setRoles('dave', ['author']);
    const [own, before] = [await newDocument('dave'), await app.listed('alice')];
    for (const id of [SEARCH, BOARD, 999]) {
      expect(await app.status('dave', 'POST /api/folders', { name: 'A', parentId: id })).toBe(403);
      expect(await app.status('dave', 'POST /api/documents', { ...draft, folderId: id })).toBe(403);
      expect(await move('dave', own, id)).toBe(403);
    }
    expect([await placeOf(own), await app.listed('alice')]).toEqual([null, before]);
    await app.setRoles('dave', []);
  });

  it('gives an editor of a folder no right to create documents', async () => {
    const sent = { ...draft, folderId: PROJECTS };
    expect(await app.status('erin', 'POST /api/documents', sent)).toBe(403);
  });

  it('lets an owner move a document, and its readers change with it', async () => {
    const document = await newDocument('bob');
    for (const [folderId, status] of [
      [DESIGNS, 200],
      [PROJECTS, 403],
      [SEARCH, 200],
      [null, 403],
    ] as const) {
      expect(await move('bob', document, folderId)).toBe(200);
      expect(await app.status('dave', `GET ${document}`)).toBe(status);
    }
  });

  it('gives an editor no way to widen who reads a document', async () => {
    const document = await newDocument('alice', PROJECTS);
    const own = await newFolder('bob');
    for (const id of [SEARCH, own, null]) expect(await move('bob', document, id)).toBe(403);
    expect(await app.status('bob', `PUT ${document}`, { ...draft, folderId: own })).toBe(200);
    expect(await placeOf(document)).toBe(PROJECTS);

    const sent = { name: 'Mine', parentId: PROJECTS, ownerId: 2 };
    const { id, owner } = (await app.call('bob', 'POST /api/folders', sent)).body;
    expect([owner, await share('bob', id, 'contractors', 'read')]).toEqual(['alice', 403]);
  });

  it('lets an owner take a document out of a folder that they have lost', async () => {
    const document = await newDocument('bob', PROJECTS);
    await app.call('alice', `DELETE ${ENGINEERS}/bob`);
    const { text } = await (await app.logIn('bob')).send(document.replace('/api', ''));
    expect(text).toContain('a folder that you may not edit');
    expect(text).not.toContain('Projects');
    expect([await move('bob', document, SEARCH), await move('bob', document, null)]).toEqual([
      403, 200,
    ]);
    await app.call('alice', `PUT ${ENGINEERS}/bob`);
  });

  it('puts a copy into no folder', async () => {
    const { status, body } = await app.call('bob', `POST ${RANKING_NOTES}/copies`);
    expect([status, await placeOf(`/api/documents/${body.id}`)]).toEqual([201, null]);
  });

  it('keeps an archived document closed to the editors of its folder', async () => {
    expect(await move('bob', '/api/documents/5', PROJECTS)).toBe(200);
    expect(await app.status('erin', 'PUT /api/documents/5', draft)).toBe(403);
  });

  it.each([
    ['read', 403],
    ['full', 200],
  ])('lets a %s key read the folders of its owner, and change none', async (access, moved) => {
    const [key, own] = [await app.key('bob', access), await newFolder('bob')];
    const document = await newDocument('bob');
    expect(idsOf((await key.call('GET /api/folders')).body)).toEqual(await listed('bob'));
    expect(await key.status(`GET ${RANKING_NOTES}`)).toBe(200);
    expect(await key.status(`GET /api/folders/${BOARD}`)).toBe(403);
    expect(await key.status(`PUT ${RANKING_NOTES}`, draft)).toBe(moved);
    expect(await key.status(`PUT ${document}/folder`, { folderId: own })).toBe(moved);
    expect(await key.status(`PUT ${document}/folder`, { folderId: BOARD })).toBe(403);
    expect(await key.status('POST /api/folders', { name: 'A name' })).toBe(403);
    const change = { group: 'contractors', access: 'read' };
    expect(await key.status(`PUT /api/folders/${own}/shares`, change)).toBe(403);
  });

  it.each<[string, unknown, number]>([
    ['POST /api/folders', undefined, 400],
    ['POST /api/folders', { name: ' ' }, 400],
    ['POST /api/folders', { name: 'a\0b' }, 400],
    ['POST /api/folders', { name: 'x'.repeat(101) }, 400],
    ['POST /api/folders', { name: 'A name', parentId: [1] }, 400],
    ['POST /api/folders', { name: 'A name', parentId: 999 }, 404],
    ['GET /api/folders/999', undefined, 404],
    ['GET /api/folders/01', undefined, 404],
    ['PUT /api/folders/1/shares', { group: 'engineers', access: 'own' }, 400],
    ['PUT /api/folders/1/shares', { access: 'read' }, 400],
    ['PUT /api/folders/1/shares', { group: 'nobody', access: 'read' }, 404],
    ['PUT /api/folders/999/shares', { group: 'engineers', access: 'read' }, 404],
    ['POST /api/documents', { ...draft, folderId: 1.5 }, 400],
    ['POST /api/documents', { ...draft, folderId: 999 }, 403],
    ['PUT /api/documents/1/folder', {}, 400],
    ['PUT /api/documents/1/folder', { folderId: 99999999999 }, 400],
    ['PUT /api/documents/1/folder', { folderId: 999 }, 403],
    ['PUT /api/documents/999/folder', { folderId: 1 }, 404],
    ['POST /api/admin/groups', { name: '' }, 400],
    ['POST /api/admin/groups', { name: 'engineers' }, 409],
    [`PUT ${ENGINEERS}/nobody`, undefined, 404],
    ['PUT /api/admin/groups/999/members/bob', undefined, 404],
  ])('refuses bad input to %s (case %#)', async (request, json, status) => {
    expect(await app.status('alice', request, json)).toBe(status);
  });

  it('has logged no warning', () => {
    expect(app.output()).not.toMatch(/warn|error/i);
  });
});
