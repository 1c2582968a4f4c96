import { afterAll, afterEach, beforeAll, expect, it } from '@jest/globals';
import { describeWithBinary } from '../support/system.js';
import { describeOnEachDatabase, run, startSample, type Sample, type Storage } from './sample.js';

const draft = { title: 'A title', body: 'Some text' };

describeOnEachDatabase("the sample app's API", (createStorage) => {
  let storage: Storage;
  let app: Sample;
  beforeAll(async () => {
    storage = await createStorage();
    app = await startSample(storage.env);
  });
  afterEach(() => app.setRoles('dave', []));
  afterAll(async () => {
    await app?.stop();
    await storage?.remove();
  });

  const listed = (user: string, query?: string) => app.listed(user, query);
  const create = async (user: string) =>
    `/api/documents/${(await app.call(user, 'POST /api/documents', draft)).body.id}`;
  const rolesOf = async (user: string) =>
    (await app.call('alice', 'GET /api/admin/users')).body.find(
      (each: any) => each.username === user,
    ).roles;

  it('lists for each user only what they may read', async () => {
    expect(await listed('alice')).toEqual([1, 2, 3, 4, 5, 6, 7]);
    expect(await listed('bob')).toEqual([1, 3, 4, 5, 6, 7]);
    expect(await listed('carol')).toEqual([1, 2, 3, 4, 5, 6, 7]);
    expect(await listed('dave')).toEqual([1, 3, 6, 7]);
    expect(await listed('erin')).toEqual([3, 5, 6, 7]);
  });

  it("lists a plain array, with each document's department and no text", async () => {
    const bobs = { owner: 'bob', ownerId: 2, department: 'Engineering', folderId: null };
    const alices = { owner: 'alice', ownerId: 1, department: 'Management', folderId: 3 };
    expect((await app.call('erin', 'GET /api/documents')).body).toEqual([
      { ...bobs, id: 3, title: 'Release checklist', archived: false, published: false },
      { ...bobs, id: 5, title: 'Launch plan', archived: true, published: false },
      { ...alices, id: 6, title: 'Ranking notes', archived: false, published: false },
      {
        ...alices,
        id: 7,
        title: 'Press release',
        archived: false,
        published: true,
        folderId: null,
      },
    ]);
  });

  it('fills each page with documents that the user may read', async () => {
    expect(await listed('bob', '?limit=2')).toEqual([1, 3]);
    expect(await listed('bob', '?limit=2&after=3')).toEqual([4, 5]);
    expect(await listed('bob', '?limit=2&after=5')).toEqual([6, 7]);
    expect(await listed('bob', '?limit=2&after=7')).toEqual([]);
    expect(await listed('bob', '?after=1')).toEqual([3, 4, 5, 6, 7]);
    expect(await listed('erin', '?limit=1&after=0')).toEqual([3]);
    expect(await listed('dave', '?limit=100&after=1')).toEqual([3, 6, 7]);
    expect(await listed('alice', '?after=2147483647')).toEqual([]);
  });

  it.each([
    ...['0', '101', '-1', '1.5', '1e1', 'ten', '', '1&limit=2'].map((value) => ['limit', value]),
    ...['-1', '2147483648', 'last', '', '1&after=2'].map((value) => ['after', value]),
  ])('says what is wrong with %s=%s', async (name, value) => {
    const { status, body } = await app.call('bob', `GET /api/documents?${name}=${value}`);
    expect([status, body.message]).toEqual([
      400,
      expect.stringContaining(`"${name}" must be one whole number from`),
    ]);
  });

  it('starts on loopback with no warning', () => {
    expect(app.output()).toContain(`http://127.0.0.1:${app.port}`);
    expect(app.output()).not.toMatch(/warn|error/i);
  });

  describeWithBinary('curl')('with curl', () => {
    it('prints curl lines that give the statuses printed above them', async () => {
      const lines = [...app.output().matchAll(/^# (\d{3}):.*\n(curl .*)/gm)];
      expect(lines).toHaveLength(29);
      expect(app.output().match(/^curl /gm)).toHaveLength(29);
      // In one shell, since some lines set a variable for those after them.
      const script = app
        .output()
        .match(/^(?:curl |[A-Z_]+=).*/gm)!
        .join('\n');
      const { stdout } = await run('sh', ['-ec', script], { env: { PATH: process.env.PATH } });
      const statuses = [...stdout.matchAll(/HTTP\/1\.1 (\d{3})/g)];
      expect(statuses.map(([, status], index) => [lines[index]?.[2], status])).toEqual(
        lines.map(([, status, line]) => [line, status]),
      );
    });
  });

  it('prints passwords that work, and challenges a guest or a wrong password', async () => {
    const users = [...app.output().matchAll(/^ {2}(\w+) +(\S+-demo) /gm)];
    expect(users).toHaveLength(6);
    for (const [, name, password] of users) {
      expect((await app.send('/api/documents', { basic: `${name}:${password}` })).status).toBe(200);
    }
    for (const basic of [undefined, 'alice:bob-demo', 'nobody:x', 'ALICE:alice-demo']) {
      const { status, headers } = await app.send('/api/documents', { basic });
      expect([status, headers['www-authenticate']]).toEqual([401, expect.stringMatching(/^Basic/)]);
    }
  });

  it('refuses a username that Postgres cannot hold as a wrong login', async () => {
    const json = { username: 'ali\0ce', password: 'x' };
    const headers = { accept: 'application/json' };
    expect((await app.send('/login', { json, headers })).status).toBe(401);
  });

  it('gives an owner the new document at once, and nobody else', async () => {
    const path = await create('bob');
    expect((await app.call('bob', `PUT ${path}`, { title: 'New', body: '' })).body.title).toBe(
      'New',
    );
    expect(await app.status('dave', `GET ${path}`)).toBe(403);
    expect(await app.status('carol', `PUT ${path}`, draft)).toBe(403);
    expect(await app.status('carol', `DELETE ${path}`)).toBe(403);
    expect(await app.status('bob', `DELETE ${path}`)).toBe(204);
    expect(await app.status('alice', `GET ${path}`)).toBe(404);
  });

  it("lets a lead read and edit their department's documents, and no more", async () => {
    const [inside, outside] = [await create('bob'), await create('alice')];
    expect((await app.call('erin', `GET ${inside}`)).body.department).toBe('Engineering');
    expect(await app.status('erin', `PUT ${inside}`, draft)).toBe(200);
    expect(await app.status('erin', `DELETE ${inside}`)).toBe(403);
    expect(await app.status('erin', `PUT ${inside}/shares/dave`, { access: 'read' })).toBe(403);
    expect(await app.status('erin', `GET ${outside}`)).toBe(403);
    expect(await app.status('erin', `PUT ${outside}`, draft)).toBe(403);
    expect(await app.status('erin', 'GET /api/documents/999')).toBe(403);
  });

  it('opens nothing to a lead with no department, not even a document with none', async () => {
    await app.setRoles('carol', ['author']);
    const { body } = await app.call('carol', 'POST /api/documents', draft);
    await app.setRoles('carol', ['reviewer']);
    expect(body.department).toBeNull();
    const before = await listed('dave');
    expect(before).not.toContain(body.id);
    await app.setRoles('dave', ['lead']);
    expect(await listed('dave')).toEqual(before);
    for (const user of ['dave', 'erin']) {
      expect(await app.status(user, `GET /api/documents/${body.id}`)).toBe(403);
      expect(await app.status(user, `PUT /api/documents/${body.id}`, draft)).toBe(403);
    }
  });

  it('takes the owner, the department and the archiving from no request', async () => {
    const sent = { ...draft, ownerId: 1, department: 'Management', archived: true };
    const kept = { owner: 'bob', department: 'Engineering', archived: false };
    const { body } = await app.call('bob', 'POST /api/documents', sent);
    expect(body).toMatchObject(kept);
    expect((await app.call('bob', `PUT /api/documents/${body.id}`, sent)).body).toEqual(body);
  });

  it('lets nobody edit or delete an archived document, whatever their grant', async () => {
    expect(await app.status('bob', 'PUT /api/documents/5/shares/dave', { access: 'edit' })).toBe(
      200,
    );
    for (const user of ['alice', 'bob', 'dave', 'erin']) {
      expect(await app.status(user, 'PUT /api/documents/5', draft)).toBe(403);
      expect(await app.status(user, 'DELETE /api/documents/5')).toBe(403);
      expect((await app.call(user, 'GET /api/documents/5')).body.title).toBe('Launch plan');
    }
    expect(await app.status('alice', 'PUT /api/documents/05', draft)).toBe(403);
    await app.call('bob', 'PUT /api/documents/5/shares/dave', { access: 'none' });
  });

  it("makes a copy that is not archived, in its new owner's department", async () => {
    const { body } = await app.call('alice', 'POST /api/documents/5/copies');
    expect(body).toMatchObject({ title: 'Launch plan', department: 'Management', archived: false });
  });

  it('applies a share, and its end, to the very next request', async () => {
    const path = await create('bob');
    for (const [access, read, edit] of [
      ['read', 200, 403],
      ['edit', 200, 200],
      ['none', 403, 403],
    ]) {
      expect(await app.status('bob', `PUT ${path}/shares/dave`, { access })).toBe(200);
      expect(await app.status('dave', `GET ${path}`)).toBe(read);
      expect(await app.status('dave', `PUT ${path}`, draft)).toBe(edit);
      expect(await app.status('dave', `PUT ${path}/shares/carol`, { access: 'edit' })).toBe(403);
      expect(await app.status('dave', `DELETE ${path}`)).toBe(403);
    }
  });

  it('copies only when one realm grants doc:create and the other doc:read', async () => {
    expect(await app.status('bob', 'POST /api/documents/1/copies')).toBe(201);
    expect(await app.status('bob', 'POST /api/documents/2/copies')).toBe(403);
    expect(await app.status('dave', 'POST /api/documents/1/copies')).toBe(403);
  });

  it('applies a change of roles to the very next request', async () => {
    expect(await app.status('dave', 'GET /api/documents/2')).toBe(403);
    await app.setRoles('dave', ['reviewer']);
    expect(await app.status('dave', 'GET /api/documents/2')).toBe(200);
    await app.setRoles('dave', []);
    expect(await app.status('dave', 'GET /api/documents/2')).toBe(403);
  });

  it('lets only an admin change roles', async () => {
    expect(await app.status('bob', 'PUT /api/admin/users/bob/roles', { roles: ['admin'] })).toBe(
      403,
    );
    expect(await rolesOf('bob')).toEqual(['author']);
  });

  it('rolls back a change that would leave no admin', async () => {
    const roles = ['author'];
    expect(await app.status('alice', 'PUT /api/admin/users/alice/roles', { roles })).toBe(409);
    expect(await rolesOf('alice')).toEqual(['admin']);
  });

  it('keeps one whole set of roles when changes race', async () => {
    await Promise.all(
      ['author', 'reviewer', 'admin', 'author'].map((role) => app.setRoles('dave', [role])),
    );
    expect(await rolesOf('dave')).toHaveLength(1);
  });

  it.each<[string, unknown, number]>([
    ['POST /api/documents', undefined, 400],
    ['POST /api/documents', [], 400],
    ['POST /api/documents', { ...draft, title: ' ' }, 400],
    ['POST /api/documents', { ...draft, title: ['a'] }, 400],
    ['POST /api/documents', { ...draft, title: 'x'.repeat(201) }, 400],
    ['POST /api/documents', { ...draft, body: 'a\0b' }, 400],
    ['GET /api/documents/01', undefined, 404],
    ['GET /api/documents/99999999999', undefined, 404],
    ['GET /api/documents/999', undefined, 404],
    // Where a limit applies, a missing document is denied like a forbidden one.
    ['PUT /api/documents/999', draft, 403],
    ['DELETE /api/documents/999', undefined, 403],
    ['PUT /api/documents/1/shares/dave', { access: 'own' }, 400],
    ['PUT /api/documents/1/shares/nobody', { access: 'read' }, 404],
    ['PUT /api/admin/users/dave/roles', { roles: 'admin' }, 400],
    ['PUT /api/admin/users/dave/roles', { roles: ['author', 'wizard'] }, 400],
    ['PUT /api/admin/users/nobody/roles', { roles: [] }, 404],
  ])('refuses bad input to %s (case %#)', async (request, json, status) => {
    expect(await app.status('alice', request, json)).toBe(status);
  });

  it.each(['*', '1,2', '1:2', '01'])('grants nothing for the id %s', async (id) => {
    expect(await app.status('dave', `GET /api/documents/${id}`)).toBe(403);
  });

  it('describes its security in the OpenAPI document', async () => {
    const { paths, components } = (await app.send('/swagger-json')).body;
    expect(components.securitySchemes.basic).toEqual({ type: 'http', scheme: 'basic' });
    expect(paths['/api/documents/{id}'].put).toMatchObject({
      security: expect.arrayContaining([{ basic: [] }]),
      responses: { 401: {}, 403: {} },
      'x-required-permissions': [{ all: ['doc:edit:{id}'] }],
    });
    expect(paths['/api/admin/users'].get['x-required-permissions']).toEqual([
      { all: ['role:assign'] },
    ]);
    expect(paths['/api/admin/groups'].get['x-required-roles']).toEqual([{ all: ['admin'] }]);
  });

  it('describes paging as optional', async () => {
    const { paths } = (await app.send('/swagger-json')).body;
    expect(paths['/api/documents'].get.parameters).toMatchObject([
      { name: 'limit', in: 'query', required: false },
      { name: 'after', in: 'query', required: false },
      { name: 'note', in: 'query', required: false },
    ]);
  });

  it('gives every document to a client that asks for no page', async () => {
    const before = await listed('bob');
    const bob = await app.logIn('bob');
    for (let count = 0; count < 101; count++) await bob.send('/documents', { form: draft });
    const all = await listed('bob');
    expect(all).toHaveLength(before.length + 101);
    const first = await listed('bob', '?limit=100');
    expect([...first, ...(await listed('bob', `?limit=100&after=${first[99]}`))]).toEqual(all);
  });

  it('keeps what users changed across a restart, and seeds nothing again', async () => {
    const path = await create('bob');
    await app.setRoles('carol', []);
    await app.call('alice', 'DELETE /api/documents/4');
    await app.call('alice', 'PUT /api/documents/1/shares/dave', { access: 'none' });
    const before = await listed('alice');

    await app.stop();
    app = await startSample(storage.env);

    expect(await listed('alice')).toEqual(before);
    expect(before).not.toContain(4);
    expect((await app.call('bob', `GET ${path}`)).body).toMatchObject(draft);
    expect(await rolesOf('carol')).toEqual([]);
    expect(await app.status('dave', 'GET /api/documents/1')).toBe(403);
  });
});
