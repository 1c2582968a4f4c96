import { afterAll, beforeAll, expect, it } from '@jest/globals';
import type { BrowserJar } from '../support/browser-jar.js';
import { rolesOn, saveRole, unescaped } from './role-forms.js';
import { describeOnEachDatabase, startSample, type Sample, type Storage } from './sample.js';

const AUTHOR = ['doc:create', 'doc:publish:*:own'];
const MANAGER = [...AUTHOR, 'role:assign', 'role:edit'];

describeOnEachDatabase("the sample app's role editor", (createStorage) => {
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

  const grantsOf = async (role: string) => (await rolesOn(alice))[role];
  const assign = (user: string, to: string, ...roles: string[]) =>
    app.status(user, `PUT /api/admin/users/${to}/roles`, { roles });
  const create = (name: string) => alice.status('/admin/roles', { form: { name } });

  it('is closed to other users, and to keys', async () => {
    for (const client of [await app.token('bob'), await app.key('alice', 'full')]) {
      expect(await client.status('GET /admin/roles')).toBe(403);
      expect(await client.status('POST /admin/roles', { name: 'mine' })).toBe(403);
      expect(await client.status('POST /admin/roles/2', { typed: '' })).toBe(403);
    }
    expect(await grantsOf('author')).toEqual(AUTHOR);
  });

  it('opens no other admin route to a manager', async () => {
    expect(await app.status('frank', 'GET /api/admin/users')).toBe(200);
    expect(await app.status('frank', 'GET /api/admin/groups')).toBe(403);
    expect(await (await app.token('frank')).status('GET /admin/online')).toBe(403);
  });

  it("applies a role's new grants to the very next request", async () => {
    const carol = await app.token('carol');
    expect(await carol.status('GET /api/documents/2')).toBe(200);
    expect((await saveRole(alice, 'reviewer')).status).toBe(303);
    expect(await carol.status('GET /api/documents/2')).toBe(403);
    await saveRole(alice, 'reviewer', ' doc:read ', '', 'doc:read');
    expect(await carol.status('GET /api/documents/2')).toBe(200);
    expect(await grantsOf('reviewer')).toEqual(['doc:read']);
  });

  it.each([
    ['doc:edti', 'Did you mean "doc:edit"?'],
    ['doc:read:own', 'Did you mean "doc:read:*:own"?'],
    ['doc:readnote:*:dpet', 'Did you mean "doc:readNote:*:dept"?'],
    ['doc::read', '"doc::read"'],
    [`doc:read:${'1,'.repeat(200)}1`, '200 characters at most'],
    [Array.from({ length: 201 }, (_, id) => `doc:read:${id}`).join('\n'), '200 grants'],
  ])('says what is wrong with a grant, and saves none (case %#)', async (grant, message) => {
    const { status, text } = await saveRole(alice, 'author', 'doc:delete', grant);
    expect([status, unescaped(text)]).toEqual([400, expect.stringContaining(message)]);
    expect(await grantsOf('author')).toEqual(AUTHOR);
  });

  it.each([
    '*',
    'doc',
    'doc:*',
    'doc:read',
    'doc:publish',
    'doc:read:2',
    'doc:readNote:*:dept',
    'role:*',
  ])('does not let a manager grant %s', async (grant) => {
    const { status, text } = await saveRole(await app.logIn('frank'), 'manager', ...MANAGER, grant);
    expect([status, unescaped(text)]).toEqual([
      403,
      expect.stringContaining(`You may not give or take away "${grant}"`),
    ]);
    expect(await grantsOf('manager')).toEqual(MANAGER);
  });

  it('lets a manager change what he holds, and leave but not remove the rest', async () => {
    const frank = await app.logIn('frank');
    expect((await saveRole(frank, 'reviewer', 'doc:read', 'doc:create')).status).toBe(303);
    expect((await saveRole(frank, 'reviewer', 'doc:create')).status).toBe(403);
    expect(await grantsOf('reviewer')).toEqual(['doc:create', 'doc:read']);
    expect((await saveRole(frank, 'reviewer', 'doc:read')).status).toBe(303);
  });

  it('does not let a manager pass on a share through a role', async () => {
    await app.call('alice', 'PUT /api/documents/2/shares/frank', { access: 'read' });
    expect(
      (await saveRole(await app.logIn('frank'), 'author', ...AUTHOR, 'doc:read:2')).status,
    ).toBe(403);
    await create('payroll');
    expect((await saveRole(alice, 'payroll', 'doc:read:2')).status).toBe(303);
    expect(await assign('frank', 'dave', 'payroll')).toBe(403);
  });

  it('lets a manager give and take only roles whose grants he holds', async () => {
    expect(await assign('frank', 'carol', 'reviewer', 'author')).toBe(200);
    expect(await assign('frank', 'carol', 'author')).toBe(403);
    expect(await assign('frank', 'carol', 'reviewer')).toBe(200);
    const before = (await app.call('alice', 'GET /api/admin/users')).body;
    for (const role of ['admin', 'lead', 'reviewer'])
      expect(await assign('frank', 'frank', 'manager', role)).toBe(403);
    const { status, text } = await (
      await app.logIn('frank')
    ).send('/admin/users/dave/roles', { form: { roles: 'lead' } });
    expect([status, unescaped(text)]).toEqual([
      403,
      expect.stringContaining('take away the role "lead"'),
    ]);
    expect((await app.call('alice', 'GET /api/admin/users')).body).toEqual(before);
  });

  it('lets only an admin make or unmake an admin, whatever else someone holds', async () => {
    await create('deputy');
    await saveRole(alice, 'deputy', '*');
    await app.setRoles('dave', ['deputy']);
    expect([await assign('dave', 'bob', 'admin'), await assign('dave', 'alice')]).toEqual([
      403, 403,
    ]);
    await app.setRoles('dave', []);
  });

  it('serves a user whose role has every scope on every action', async () => {
    await create('scopes');
    await saveRole(
      alice,
      'scopes',
      'doc:*:*:own,dept,folder,published',
      'folder:*:*:own,shared,inherited',
    );
    await app.setRoles('dave', ['scopes']);
    const dave = await app.token('dave');
    for (const path of ['/documents', '/documents/6', '/documents/7', '/folders/2'])
      expect(await dave.status(`GET ${path}`)).toBe(200);
    expect(await dave.status('GET /api/documents/2')).toBe(403);
    await app.setRoles('dave', []);
  });

  it('lets nobody change the role admin', async () => {
    expect(await alice.status('/admin/roles/1', { form: { typed: '' } })).toBe(409);
    expect(await grantsOf('admin')).toEqual(['*']);
  });

  it('refuses a bad name, a bad form and a missing role', async () => {
    for (const name of ['Admin', 'admin ', '', 'a'.repeat(41)])
      expect(await create(name)).toBe(400);
    expect(await create('admin')).toBe(409);
    expect(await alice.status('/admin/roles/2', { json: { ticked: [{}], typed: '' } })).toBe(400);
    expect(await alice.status('/admin/roles/2', { json: {} })).toBe(400);
    expect(await alice.status('/admin/roles/999', { form: { typed: '' } })).toBe(404);
  });

  it('lets an admin keep or remove a stored grant that is malformed', async () => {
    await app.stop();
    await storage.execute(
      `UPDATE permissions SET permission = 'doc::read' WHERE permission = 'doc:read:2'`,
    );
    app = await startSample(storage.env);
    alice = await app.logIn('alice');
    expect((await saveRole(alice, 'payroll', 'doc::read', 'doc:create')).status).toBe(303);
    expect((await saveRole(alice, 'payroll')).status).toBe(303);
    expect(await grantsOf('payroll')).toEqual([]);
  });
});
