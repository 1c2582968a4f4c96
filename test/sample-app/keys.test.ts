import { afterAll, beforeAll, expect, it } from '@jest/globals';
import { describeOnEachDatabase, startSample, type Sample, type Storage } from './sample.js';

const draft = { title: 'A title', body: '' };

describeOnEachDatabase("the sample app's API keys", (createStorage) => {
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

  const keysOf = async (user: string) => (await app.call(user, 'GET /api/account/keys')).body;

  it('gives a key once, to no cache, cookie or log', async () => {
    const sent = { name: ' Backup ', access: 'read' };
    const { status, headers, body } = await app.call('erin', 'POST /api/account/keys', sent);
    expect([status, body.key]).toEqual([201, expect.stringMatching(/^shiro_key_/)]);
    expect([headers['cache-control'], headers['set-cookie']]).toEqual(['no-store', undefined]);
    expect(await keysOf('erin')).toEqual([
      { id: body.id, name: 'Backup', access: 'read', createdAt: body.createdAt },
    ]);
    expect(app.output()).not.toContain(body.key);
  });

  it('refuses a name that the same user has used', async () => {
    const create = (user: string) =>
      app.status(user, 'POST /api/account/keys', { name: 'Twice', access: 'read' });
    expect([await create('bob'), await create('bob'), await create('dave')]).toEqual([
      201, 409, 201,
    ]);
  });

  it('lets a read-only key read what its owner may, and change nothing', async () => {
    const key = await app.key('bob', 'read');
    expect((await key.call('GET /api/documents')).body.map(({ id }: any) => id)).toEqual([
      1, 3, 4, 5, 6, 7,
    ]);
    expect(await key.status('GET /api/documents/3')).toBe(200);
    expect(await key.status('GET /api/documents/2')).toBe(403);
    expect(await key.status('DELETE /api/documents/3')).toBe(403);
    expect(await app.status('bob', 'GET /api/documents/3')).toBe(200);
  });

  it("gives a full key its owner's rights on documents, as they are now", async () => {
    const key = await app.key('dave', 'full');
    expect(await key.status('POST /api/documents', draft)).toBe(403);
    await app.setRoles('dave', ['author']);
    const { id } = (await key.call('POST /api/documents', draft)).body;
    expect(await key.status(`DELETE /api/documents/${id}`)).toBe(204);
    expect(await key.status('DELETE /api/documents/1')).toBe(403);
    await app.setRoles('dave', []);
    expect(await key.status('POST /api/documents', draft)).toBe(403);
  });

  // `/api/login` takes a password, and gives nothing for the key beside it.
  // The routes that take a proof are open to guests. factors.test.ts shows that they take none from a key.
  const PROOFS = ['POST /api/verify', 'GET /factor', 'POST /factor', 'POST /factor/cancel'];
  const OPEN = ['GET /', 'GET /login', 'POST /api/login', ...PROOFS];
  const READING = [
    'GET /api/documents',
    'GET /api/documents/:id',
    'GET /documents',
    'GET /documents/:id',
    'GET /api/folders',
    'GET /api/folders/:id',
    'GET /folders',
    'GET /folders/:id',
    'GET /api/published',
    'GET /api/published/:id',
    'GET /published',
    'GET /published/:id',
  ];
  const WRITING = [
    'POST /api/documents',
    'PUT /api/documents/:id',
    'DELETE /api/documents/:id',
    'POST /api/documents/:id/copies',
    'PUT /api/documents/:id/shares/:username',
    'PUT /api/documents/:id/folder',
    'POST /documents/:id/folder',
    'GET /documents/new',
    'POST /documents',
    'GET /documents/:id/edit',
    'POST /documents/:id/edit',
    'POST /documents/:id/delete',
    'POST /documents/:id/shares',
  ];

  it.each([
    ['read', [...OPEN, ...READING]],
    ['full', [...OPEN, ...READING, ...WRITING]],
  ])("denies an admin's %s key every route but those of its limit", async (access, expected) => {
    const key = await app.key('alice', access);
    const { entries } = (await app.call('alice', 'GET /api/admin/access-map')).body;
    const reached: string[] = [];
    for (const { method, target } of entries) {
      const { id } = (await app.call('alice', 'POST /api/documents', draft)).body;
      const status = await key.status(`${method} ${target.replace(/:\w+/g, id)}`);
      if (status !== 403) reached.push(`${method} ${target}`);
    }
    expect(reached.sort()).toEqual(expected.toSorted());
  });

  it('trades a key for no token and no cookie', async () => {
    const key = await app.key('bob', 'read');
    for (const request of ['POST /api/login', 'POST /login']) {
      const { text, headers } = await key.call(request, { username: 'bob', password: key.key });
      expect([text.includes('"token"'), headers['set-cookie']]).toEqual([false, undefined]);
    }
    expect((await key.call('GET /documents')).headers['set-cookie']).toBeUndefined();
  });

  it("ends none of its owner's logins at the logout filter", async () => {
    const [jar, key] = [await app.logIn('bob'), await app.key('bob', 'full')];
    expect(await key.status('POST /logout')).toBe(204);
    expect(await jar.status('/documents')).toBe(200);
  });

  it('lets only its owner revoke a key, which then gets 401', async () => {
    const [key, kept] = [await app.key('bob', 'full'), await app.key('bob', 'full')];
    const revoke = (user: string) => app.status(user, `DELETE /api/account/keys/${key.id}`);
    expect([await revoke('dave'), await revoke('alice')]).toEqual([404, 404]);
    expect(await key.status('GET /api/documents')).toBe(200);
    expect([await revoke('bob'), await revoke('bob')]).toEqual([204, 404]);
    expect(await key.status('GET /api/documents')).toBe(401);
    expect(await kept.status('GET /api/documents')).toBe(200);
  });

  it.each<[string, unknown, number]>([
    ['POST /api/account/keys', undefined, 400],
    ['POST /api/account/keys', { name: ' ', access: 'read' }, 400],
    ['POST /api/account/keys', { name: 'x'.repeat(101), access: 'read' }, 400],
    ['POST /api/account/keys', { name: 'a\0b', access: 'read' }, 400],
    ['POST /api/account/keys', { name: 'A name' }, 400],
    ['POST /api/account/keys', { name: 'A name', access: 'admin' }, 400],
    ['DELETE /api/account/keys/99999999999', undefined, 404],
  ])('refuses bad input to %s (case %#)', async (request, json, status) => {
    expect(await app.status('carol', request, json)).toBe(status);
    expect(await keysOf('carol')).toEqual([]);
  });

  it('keeps a key and its limit across a restart', async () => {
    const { key } = await app.key('bob', 'read');
    await app.stop();
    app = await startSample(storage.env);
    const client = app.client({ 'x-api-key': key });
    expect(await client.status('GET /api/documents/3')).toBe(200);
    expect(await client.status('PUT /api/documents/3', draft)).toBe(403);
  });
});
