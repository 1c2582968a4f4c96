import { readFileSync } from 'node:fs';
import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import { rolesOn, saveRole } from './role-forms.js';
import {
  describeOnEachDatabase,
  embeddedStorage,
  startSample,
  type Sample,
  type Storage,
} from './sample.js';
import { enrol, nextCode } from './second-factor.js';

/** frank's, in the databases of versions 5 to 7. */
const keys = {
  ownerless: 'shiro_key_yY3kq0Zr8d1Jw5pX-uVn7LhB2mTgC4sEoAiF6_cR9eM',
  read: 'shiro_key_2_n-J6JkkN7kTb2agGKumsIZYn1cyLq06eYZDoFfmCE2M',
  full: 'shiro_key_2_Iq0Wc9UicZICVliG9VWVnLV3VHtP7S45BNfg5ZJfI5U',
};

/** For frank, who has no role in any of these databases, and may read the document. */
async function expectKeysToWork(app: Sample, documentId: number) {
  expect((await app.call('frank', 'GET /api/account/keys')).body).toEqual([]);
  const key = await app.key('frank', 'read');
  expect(await key.status(`GET /api/documents/${documentId}`)).toBe(200);
  expect(await key.status(`DELETE /api/documents/${documentId}`)).toBe(403);
}

/** For a database in which erin is an admin. */
async function expectFoldersToWork(app: Sample) {
  const { id } = (await app.call('erin', 'POST /api/documents', { title: 'New', body: '' })).body;
  const document = `/api/documents/${id}`;
  expect((await app.call('erin', 'GET /api/folders')).body).toEqual([]);
  expect((await app.call('erin', 'GET /api/admin/groups')).body).toEqual([]);
  await app.call('erin', 'POST /api/admin/groups', { name: 'staff' });
  await app.call('erin', 'PUT /api/admin/groups/1/members/frank');
  await app.call('erin', 'POST /api/folders', { name: 'Shared' });
  await app.call('erin', 'PUT /api/folders/1/shares', { group: 'staff', access: 'read' });
  expect(await app.status('frank', `GET ${document}`)).toBe(403);
  expect(await app.status('erin', `PUT ${document}/folder`, { folderId: 1 })).toBe(200);
  expect(await app.status('frank', `GET ${document}`)).toBe(200);
}

/** For a database in which erin is an admin, who owns document 1 and has shared it with frank. */
async function expectVersion7ToWork(app: Sample) {
  const read = async (user: string) => (await app.call(user, 'GET /api/documents/1')).body;
  expect((await app.send('/api/published')).body).toEqual([]);
  expect(await read('erin')).toMatchObject({ note: '', published: false });
  await app.call('erin', 'PUT /api/documents/1', { title: 'Minutes', body: '', note: 'Mine' });
  expect([(await read('erin')).note, 'note' in (await read('frank'))]).toEqual(['Mine', false]);

  const publish = () => app.status('frank', 'PUT /api/documents/2/published', { published: true });
  expect(await publish()).toBe(403);
  expect((await saveRole(await app.logIn('erin'), 'lead', 'doc:publish')).status).toBe(303);
  expect(await app.status('erin', 'PUT /api/admin/users/frank/roles', { roles: ['lead'] })).toBe(
    200,
  );
  expect(await publish()).toBe(200);
  expect((await app.send('/api/published/2')).status).toBe(200);
}

/** The user can no longer use Basic after it. */
async function expectFactorToWork(app: Sample, username: string) {
  const logIn = async () =>
    (await app.send('/api/login', { json: { username, password: `${username}-demo` } })).body;
  expect((await logIn()).pendingFactors).toBeUndefined();
  const { uri } = await enrol(app, username);
  const pending = app.client({ authorization: `Bearer ${(await logIn()).token}` });
  expect(await pending.status('GET /api/documents')).toBe(401);
  expect(await pending.status('POST /api/verify', { code: await nextCode(app, uri) })).toBe(200);
}

describeOnEachDatabase('a database at schema version 1', (createStorage) => {
  let storage: Storage;
  let app: Sample;
  beforeAll(async () => {
    storage = await createStorage();
    await storage.execute(readFileSync(new URL('schema-version-1.sql', import.meta.url), 'utf8'));
  });
  beforeAll(async () => {
    app = await startSample(storage.env);
  });
  afterAll(async () => {
    await app?.stop();
    await storage?.remove();
  });

  it('keeps its users, roles and documents, and gets no demo users', async () => {
    expect((await app.call('erin', 'GET /api/documents/1')).body.title).toBe('Old notes');
    expect(await app.status('erin', 'POST /api/documents/1/copies')).toBe(201);
    expect(await app.status('alice', 'GET /api/documents')).toBe(401);
  });

  it('gains shares', async () => {
    expect(await app.status('frank', 'GET /api/documents/1')).toBe(403);
    await app.call('erin', 'PUT /api/documents/1/shares/frank', { access: 'read' });
    expect(await app.status('frank', 'GET /api/documents/1')).toBe(200);
  });

  it('gains keys', () => expectKeysToWork(app, 1));

  it('gains notes, and publishes nothing', async () => {
    expect((await app.call('erin', 'GET /api/documents/1')).body.note).toBe('');
    expect((await app.send('/api/published')).body).toEqual([]);
    expect(await app.status('erin', 'PUT /api/documents/1/published', { published: true })).toBe(
      403,
    );
  });

  it('gains folders', async () => {
    const { id } = (await app.call('erin', 'POST /api/folders', { name: 'Notes' })).body;
    expect(await app.status('erin', 'PUT /api/documents/1/folder', { folderId: id })).toBe(200);
    expect((await app.call('erin', `GET /api/folders/${id}`)).body.documents).toHaveLength(1);
    expect(await app.status('frank', `GET /api/folders/${id}`)).toBe(403);
  });

  it('gains a second factor', () => expectFactorToWork(app, 'frank'));

  if (createStorage === embeddedStorage) {
    it('is closed to a second process, but opens after the first was killed', async () => {
      await expect(startSample(storage.env)).rejects.toThrow(`Process ${app.process.pid} is using`);
      await app.call('erin', 'PUT /api/documents/1', { title: 'Last words', body: '' });
      app.process.kill('SIGKILL');
      await app.stop();
      app = await startSample(storage.env);
      expect((await app.call('erin', 'GET /api/documents/1')).body.title).toBe('Last words');
    });
  } else {
    it('is refused once a newer app has migrated it', async () => {
      await storage.execute('INSERT INTO schema_version VALUES (99)');
      await expect(startSample(storage.env)).rejects.toThrow('has schema version 99');
    });

    it('gives 503 while its server is down, and not 401', async () => {
      await storage.remove();
      expect((await app.send('/api/documents', { basic: 'erin:another' })).status).toBe(503);
    });
  }
});

describeOnEachDatabase('a database at schema version 2', (createStorage) => {
  const draft = { title: 'A title', body: '' };
  let storage: Storage;
  let app: Sample;
  beforeAll(async () => {
    storage = await createStorage();
    await storage.execute(readFileSync(new URL('schema-version-2.sql', import.meta.url), 'utf8'));
  });
  beforeAll(async () => {
    app = await startSample(storage.env);
  });
  afterAll(async () => {
    await app?.stop();
    await storage?.remove();
  });

  const giveGrace = (roles: string[]) =>
    app.status('erin', 'PUT /api/admin/users/grace/roles', { roles });

  it('opens with no warning, and keeps every user, role and document', async () => {
    expect(app.output()).not.toMatch(/warn|error/i);
    expect((await app.call('erin', 'GET /api/admin/users')).body).toEqual([
      { username: 'erin', roles: ['admin'] },
      { username: 'frank', roles: [] },
      { username: 'grace', roles: ['lead'] },
    ]);
    const { roles } = (await app.call('erin', 'GET /api/admin/access-map')).body;
    expect(roles).toEqual(['admin', 'head', 'lead']);
    const read = async (id: number) => (await app.call('erin', `GET /api/documents/${id}`)).body;
    expect(await Promise.all((await app.listed('erin')).map(read))).toMatchObject(
      [
        { id: 1, owner: 'erin', title: 'Minutes', body: 'For frank to read.' },
        { id: 2, owner: 'frank', title: 'Recipes', body: 'For grace to edit.' },
        { id: 3, owner: 'frank', title: 'Diary', body: 'For nobody.' },
        { id: 4, owner: 'grace', title: 'Budget', body: 'Für niemanden.' },
      ].map((document) => ({ ...document, department: null, archived: false })),
    );
  });

  it('keeps its shares, and gives no more than they did', async () => {
    expect(await app.listed('frank')).toEqual([1, 2, 3]);
    expect(await app.listed('grace')).toEqual([2, 4]);
    expect(await app.status('frank', 'PUT /api/documents/1', draft)).toBe(403);
    expect(await app.status('grace', 'PUT /api/documents/2', draft)).toBe(200);
    expect(await app.status('grace', 'DELETE /api/documents/2')).toBe(403);
    expect(await app.status('grace', 'GET /api/documents/3')).toBe(403);
  });

  it('leaves an owner who has no role every right on their documents', async () => {
    expect(await app.status('frank', 'GET /api/documents/3')).toBe(200);
    expect(await app.status('frank', 'PUT /api/documents/3', draft)).toBe(200);
    expect(await app.status('frank', 'PUT /api/documents/3/shares/erin', { access: 'read' })).toBe(
      200,
    );
    expect(await app.status('frank', 'DELETE /api/documents/3')).toBe(204);
    expect(await app.status('frank', 'GET /api/documents/4')).toBe(403);
    expect(await app.status('frank', 'POST /api/documents', draft)).toBe(403);
  });

  it('gains keys', () => expectKeysToWork(app, 2));

  it('gains folders', () => expectFoldersToWork(app));

  it('opens nothing through "dept" while nobody has a department', async () => {
    expect(await giveGrace(['head'])).toBe(200);
    expect(await app.listed('grace')).toEqual([2, 4]);
    expect(await app.status('grace', 'GET /api/documents/1')).toBe(403);
  });

  it('can take departments, and adds nothing to its own role "lead"', async () => {
    const department = `'R&D''s "lab", {1}'`;
    await app.stop();
    await storage.execute(`
      UPDATE users SET department = ${department} WHERE username = 'grace';
      UPDATE documents SET department = ${department} WHERE id = 1`);
    app = await startSample(storage.env);

    expect(await giveGrace(['lead'])).toBe(200);
    expect(await app.listed('grace')).toEqual([2, 4]);
    expect(await app.status('grace', 'GET /api/documents/1')).toBe(403);
    expect(await giveGrace(['head'])).toBe(200);
    expect(await app.listed('grace')).toEqual([1, 2, 4]);
    expect(await app.status('grace', 'GET /api/documents/1')).toBe(200);
  });

  if (createStorage !== embeddedStorage) {
    it('follows a move, a new owner and an archiving at once, with no invalidate', async () => {
      const edit = () => app.status('grace', 'PUT /api/documents/1', draft);
      expect(await edit()).toBe(200);
      await storage.execute(`UPDATE users SET department = 'Sales' WHERE username = 'grace'`);
      expect(await edit()).toBe(403);
      await storage.execute('UPDATE documents SET owner_id = 3 WHERE id = 1');
      expect(await edit()).toBe(200);
      await storage.execute('UPDATE documents SET archived = true WHERE id = 1');
      expect(await edit()).toBe(403);
    });
  } else {
    it('gains notes, publishing and the role editor', () => expectVersion7ToWork(app));
  }
});

describeOnEachDatabase('a database at schema version 3', (createStorage) => {
  const draft = { title: 'A title', body: '' };
  let storage: Storage;
  let app: Sample;
  beforeAll(async () => {
    storage = await createStorage();
    await storage.execute(readFileSync(new URL('schema-version-3.sql', import.meta.url), 'utf8'));
  });
  beforeAll(async () => {
    app = await startSample(storage.env);
  });
  afterAll(async () => {
    await app?.stop();
    await storage?.remove();
  });

  it('opens with no warning, and keeps every user, role and document', async () => {
    expect(app.output()).not.toMatch(/warn|error/i);
    expect((await app.call('erin', 'GET /api/admin/users')).body).toEqual([
      { username: 'erin', roles: ['admin'] },
      { username: 'frank', roles: [] },
      { username: 'grace', roles: ['lead'] },
    ]);
    const read = async (id: number) => (await app.call('erin', `GET /api/documents/${id}`)).body;
    expect(await Promise.all((await app.listed('erin')).map(read))).toMatchObject([
      { owner: 'erin', title: 'Minutes', body: 'For frank to read.', department: null },
      { owner: 'frank', title: 'Prices', body: 'For the department.', department: 'Sales' },
      { owner: 'frank', title: 'Old prices', body: 'For the record.', archived: true },
    ]);
  });

  it('keeps its shares, departments and archive', async () => {
    expect(await app.listed('frank')).toEqual([1, 2, 3]);
    expect(await app.listed('grace')).toEqual([2, 3]);
    expect(await app.status('grace', 'PUT /api/documents/2', draft)).toBe(200);
    expect(await app.status('grace', 'PUT /api/documents/3', draft)).toBe(403);
  });

  it('gains keys', () => expectKeysToWork(app, 2));

  it('gains folders', () => expectFoldersToWork(app));

  it('gains notes, publishing and the role editor', () => expectVersion7ToWork(app));
});

describeOnEachDatabase('a database at schema version 4', (createStorage) => {
  const headers = { 'x-api-key': 'shiro_key_yY3kq0Zr8d1Jw5pX-uVn7LhB2mTgC4sEoAiF6_cR9eM' };
  let storage: Storage;
  let app: Sample;
  beforeAll(async () => {
    storage = await createStorage();
    await storage.execute(readFileSync(new URL('schema-version-4.sql', import.meta.url), 'utf8'));
  });
  beforeAll(async () => {
    app = await startSample(storage.env);
  });
  afterAll(async () => {
    await app?.stop();
    await storage?.remove();
  });

  it('keeps a key that has no owner, with its user and its limit, until it is revoked', async () => {
    const listed = () => app.send('/api/documents', { headers });
    expect((await listed()).body.map(({ id }) => id)).toEqual([1, 2, 3]);
    expect((await app.send('/api/documents/2', { method: 'DELETE', headers })).status).toBe(403);
    expect(await app.status('frank', 'DELETE /api/account/keys/1')).toBe(204);
    expect((await listed()).status).toBe(401);
  });

  it('makes keys that have an owner', () => expectKeysToWork(app, 2));

  it('gains folders', () => expectFoldersToWork(app));

  it('gains notes, publishing and the role editor', () => expectVersion7ToWork(app));
});

describeOnEachDatabase('a database at schema version 5', (createStorage) => {
  const draft = { title: 'A title', body: '' };
  let storage: Storage;
  let app: Sample;
  beforeAll(async () => {
    storage = await createStorage();
    await storage.execute(readFileSync(new URL('schema-version-5.sql', import.meta.url), 'utf8'));
  });
  beforeAll(async () => {
    app = await startSample(storage.env);
  });
  afterAll(async () => {
    await app?.stop();
    await storage?.remove();
  });

  it('opens with no warning, and keeps every document, in no folder', async () => {
    expect(app.output()).not.toMatch(/warn|error/i);
    const read = async (id: number) => (await app.call('erin', `GET /api/documents/${id}`)).body;
    expect(await Promise.all((await app.listed('erin')).map(read))).toMatchObject(
      [
        { owner: 'erin', title: 'Minutes', body: 'For frank to read.', department: null },
        { owner: 'frank', title: 'Prices', body: 'For the department.', department: 'Sales' },
        { owner: 'frank', title: 'Old prices', body: 'For the record.', archived: true },
      ].map((document) => ({ ...document, folderId: null })),
    );
  });

  it.each([
    ['erin', [1, 2, 3], [200, 200, 403]],
    ['frank', [1, 2, 3], [403, 200, 403]],
    ['grace', [2, 3], [403, 200, 403]],
  ])('leaves %s the same documents to read and edit', async (user, listed, edits) => {
    const edit = (id: number) => app.status(user, `PUT /api/documents/${id}`, draft);
    expect(await app.listed(user)).toEqual(listed);
    expect(await Promise.all([1, 2, 3].map(edit))).toEqual(edits);
  });

  it('gains folders', () => expectFoldersToWork(app));

  it.each([
    ['ownerless', 403],
    ['read', 403],
    ['full', 200],
  ] as const)("lets frank's %s key read all that he does, and do no more", async (name, edit) => {
    const key = app.client({ 'x-api-key': keys[name] });
    for (const request of ['GET /api/documents', 'GET /api/folders', 'GET /api/folders/1']) {
      const { status, body } = await key.call(request);
      expect([status, body]).toEqual([200, (await app.call('frank', request)).body]);
    }
    expect(await key.status('PUT /api/documents/2', draft)).toBe(edit);
    expect(await key.status('POST /api/folders', { name: 'A name' })).toBe(403);
  });

  it('gains notes, publishing and the role editor', () => expectVersion7ToWork(app));
});

describeOnEachDatabase('a database at schema version 6', (createStorage) => {
  const draft = { title: 'A title', body: '' };
  let storage: Storage;
  let app: Sample;
  beforeAll(async () => {
    storage = await createStorage();
    await storage.execute(readFileSync(new URL('schema-version-6.sql', import.meta.url), 'utf8'));
  });
  beforeAll(async () => {
    app = await startSample(storage.env);
  });
  afterAll(async () => {
    await app?.stop();
    await storage?.remove();
  });

  it('opens with no warning, and keeps every role and document', async () => {
    expect(app.output()).not.toMatch(/warn|error/i);
    expect(await rolesOn(await app.logIn('erin'))).toEqual({
      admin: ['*'],
      lead: ['doc:read,edit:*:dept'],
    });
    const read = async (id: number) => (await app.call('erin', `GET /api/documents/${id}`)).body;
    expect(await Promise.all((await app.listed('erin')).map(read))).toMatchObject(
      [
        { owner: 'erin', title: 'Minutes', body: 'For frank to read.' },
        { owner: 'frank', title: 'Prices', body: 'For the department.', department: 'Sales' },
        { owner: 'frank', title: 'Old prices', body: 'For the record.', archived: true },
        { owner: 'erin', title: 'Plan', body: 'For the staff.', folderId: 2 },
      ].map((document) => ({ ...document, note: '', published: false })),
    );
  });

  it.each([
    ['erin', [1, 2, 3, 4], [200, 200, 403, 200]],
    ['frank', [1, 2, 3], [403, 200, 403, 403]],
    ['grace', [2, 3, 4], [403, 200, 403, 200]],
  ])('leaves %s the same documents to read and edit', async (user, listed, edits) => {
    const edit = (id: number) => app.status(user, `PUT /api/documents/${id}`, draft);
    expect(await app.listed(user)).toEqual(listed);
    expect(await Promise.all([1, 2, 3, 4].map(edit))).toEqual(edits);
  });

  it('gains notes, publishing and the role editor', () => expectVersion7ToWork(app));

  it.each([
    ['ownerless', 403, undefined],
    ['read', 403, undefined],
    ['full', 200, ''],
  ] as const)(
    "keeps frank's %s key, which cannot publish though he can",
    async (name, edit, note) => {
      const key = app.client({ 'x-api-key': keys[name] });
      const { status, body } = await key.call('GET /api/documents/2');
      expect([status, body.note]).toEqual([200, note]);
      expect(await key.status('PUT /api/documents/2', draft)).toBe(edit);
      expect(await key.status('PUT /api/documents/3/published', { published: true })).toBe(403);
    },
  );
});

describeOnEachDatabase(
  'a database at schema version 6 whose admins have no "*"',
  (createStorage) => {
    let storage: Storage;
    let app: Sample;
    beforeAll(async () => {
      storage = await createStorage();
      await storage.execute(`
      ${readFileSync(new URL('schema-version-6.sql', import.meta.url), 'utf8')}
      UPDATE permissions SET permission = 'doc:read,edit' WHERE permission = '*'`);
    });
    beforeAll(async () => {
      app = await startSample(storage.env);
    });
    afterAll(async () => {
      await app?.stop();
      await storage?.remove();
    });

    it('leaves them the page of users, and opens it to nobody else', async () => {
      const assign = (user: string) =>
        app.status(user, 'PUT /api/admin/users/frank/roles', { roles: ['lead'] });
      expect([await assign('grace'), await assign('erin')]).toEqual([403, 200]);
      expect(await app.status('erin', 'DELETE /api/documents/2')).toBe(403);
    });
  },
);

describeOnEachDatabase('a database at schema version 7', (createStorage) => {
  let storage: Storage;
  let app: Sample;
  beforeAll(async () => {
    storage = await createStorage();
    await storage.execute(readFileSync(new URL('schema-version-7.sql', import.meta.url), 'utf8'));
  });
  beforeAll(async () => {
    app = await startSample(storage.env);
  });
  afterAll(async () => {
    await app?.stop();
    await storage?.remove();
  });

  it('opens with no warning, and keeps every role, document, note and share', async () => {
    expect(app.output()).not.toMatch(/warn|error/i);
    expect(await rolesOn(await app.logIn('erin'))).toEqual({
      admin: ['*'],
      lead: ['doc:read,edit:*:dept'],
    });
    const read = async (id: number) => (await app.call('erin', `GET /api/documents/${id}`)).body;
    expect(await Promise.all((await app.listed('erin')).map(read))).toMatchObject([
      { owner: 'erin', title: 'Minutes', note: '', published: false },
      { owner: 'frank', title: 'Prices', note: 'Ask for more.', published: false },
      { owner: 'frank', title: 'Old prices', archived: true, published: true },
      { owner: 'erin', title: 'Plan', folderId: 2, published: false },
    ]);
    expect(await app.listed('frank')).toEqual([1, 2, 3]);
    expect(await app.listed('grace')).toEqual([2, 3, 4]);
  });

  it('gains a second factor', () => expectFactorToWork(app, 'frank'));

  it.each(Object.entries(keys))("keeps frank's %s key, which needs no code", async (_, key) => {
    const { body } = await app.client({ 'x-api-key': key }).call('GET /api/documents');
    expect(body).toMatchObject([{ id: 1 }, { id: 2 }, { id: 3 }]);
  });
});

describe("the sample app's settings", () => {
  it('names a PORT that is no port', async () => {
    await expect(startSample({ PORT: 'http' })).rejects.toThrow('PORT is "http"');
  });
});
