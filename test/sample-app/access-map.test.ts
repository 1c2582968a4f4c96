import { randomUUID } from 'node:crypto';
import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import type { Browser, Page } from 'playwright-core';
import { BrowserJar } from '../support/browser-jar.js';
import { describeWithChromium, launchChromium } from '../support/chromium.js';
import { logIn, press } from './browser.js';
import { embeddedStorage, startSample, type Sample, type Storage } from './sample.js';

const ODD_ROLE = '<img src=x onerror="alert(1)">&amp;';
const DRAFT = { title: 'A title', body: '' };
const ROLES = [ODD_ROLE, 'admin', 'author', 'lead', 'manager', 'reviewer'];
const ARCHIVED = 5;
const PUBLISHED = 7;
const REVIEWER = 5;
const BOARD = 4;
const NO_SUCH_FOLDER = 999_999;

/** Where the map says "depends", since a user might hold a grant for one id or a limit might deny. */
function exactAnswer({ handler }: any, role: string | undefined): string | undefined {
  // dave has just given his password, and has no second factor.
  if (/^FactorPagesController\.(offer|begin|scan)$/.test(handler)) return 'allowed';
  if (/^FactorPagesController\.(warn|turnOff)$/.test(handler)) return 'denied';
  // These routes are tried with a published document.
  if (handler.startsWith('Published') && role !== 'admin' && role !== 'reviewer') return 'allowed';
  if (!handler.endsWith('.publish') || role === 'author' || role === 'manager') return undefined;
  return role === 'admin' ? 'allowed' : 'denied';
}

describe("the sample app's access map", () => {
  let storage: Storage;
  let app: Sample;
  let map: { roles: string[]; entries: any[] };
  beforeAll(async () => {
    storage = await embeddedStorage();
    await (await startSample(storage.env)).stop();
  });
  beforeAll(() =>
    storage.execute(`
      INSERT INTO roles (name) VALUES ('${ODD_ROLE}');
      UPDATE users SET department = '${ODD_ROLE}' WHERE username = 'dave'`),
  );
  beforeAll(async () => {
    app = await startSample(storage.env);
    map = (await app.call('alice', 'GET /api/admin/access-map')).body;
  });
  afterAll(async () => {
    await app?.stop();
    await storage?.remove();
  });

  /** Gives the ids of as many new documents as there are routes, since some routes delete. */
  async function documentsOf(owner: string): Promise<number[]> {
    const create = async () => (await app.call(owner, 'POST /api/documents', DRAFT)).body.id;
    return Promise.all(map.entries.map(create));
  }

  async function folderOf(owner: string): Promise<number> {
    return (await app.call(owner, 'POST /api/folders', { name: 'A name' })).body.id;
  }

  /** The id of a new login of dave's, which his page lists last. */
  async function newLoginId(): Promise<string> {
    const { text } = await (await app.logIn('dave')).send('/account');
    return [...text.matchAll(/logins\/([\w-]+)\/end/g)].at(-1)![1]!;
  }

  /** Sends a valid request to a route. Anything but a plain yes or no throws. */
  async function attempt(jar: BrowserJar, { method, target, decorators }: any, id: number) {
    const login = { username: 'carol', password: 'carol-demo' };
    // Only a folder that is not there is closed to an admin.
    const folderId = target.endsWith('/folder') && id === ARCHIVED ? NO_SUCH_FOLDER : null;
    const folders = { folderId, parentId: id, group: 'engineers' };
    const json = {
      ...DRAFT,
      ...login,
      ...folders,
      name: `n${randomUUID()}`,
      roles: ['reviewer'],
      access: 'read',
      published: false,
      typed: 'doc:read',
    };
    const isProof = method === 'POST' && ['/api/verify', '/factor'].includes(target);
    const body = isProof ? { password: 'dave-demo' } : { ...json, code: '12345', secret: 'A' };
    let path = target
      .replace(':id', id)
      .replace(':username', 'carol')
      .replace(':groupId', '1')
      .replace(':roleId', REVIEWER);
    if (path.includes(':keyId')) path = path.replace(':keyId', (await app.key('dave', 'read')).id);
    if (path.includes(':loginId')) path = path.replace(':loginId', await newLoginId());
    if (path === '/account/factor/confirm')
      await jar.send('/account/factor/on', { method: 'POST' });
    const isList =
      method === 'GET' &&
      !target.includes(':id') &&
      decorators.some((text: string) => text.startsWith('@Permitted'));
    const { status, headers, text } = await jar.send(
      isList ? `${path}?after=${id - 1}&limit=1` : path,
      {
        method,
        json: method === 'GET' ? undefined : body,
        // The denied page answers 403 itself, so a denial of a page is told by its redirect.
        headers: { accept: 'text/html' },
      },
    );
    // Its chain lets a guest by, as for a pending login, and the handler then finds no login.
    if (target === '/api/verify' && status === 401 && jar.cookies.size === 0) return 'allowed';
    if (status === 302 && headers.location!.startsWith('/factor?')) return 'denied';
    // A handler that has logged its user out sends them to the login page too, but with 303.
    if (status === 401 || (status === 302 && ['/login', '/denied'].includes(headers.location!)))
      return 'denied';
    // A list denies a document by leaving it out.
    if (isList && status === 200)
      return new RegExp(`"id":${id},|"/(documents|folders|published)/${id}"`).test(text)
        ? 'allowed'
        : 'denied';
    if (status < 400 || (target === '/denied' && status === 403)) return 'allowed';
    throw new Error(`${method} ${path} gave ${status}.`);
  }

  it('has every role of the database, and every operation of the API', async () => {
    expect(map.roles).toEqual(ROLES);
    const { paths } = (await app.send('/swagger-json')).body;
    const operations = Object.entries<object>(paths).flatMap(([path, methods]) =>
      Object.keys(methods).map(
        (method) => `${method.toUpperCase()} ${path.replace(/{(\w+)}/g, ':$1')}`,
      ),
    );
    const routes = map.entries.map(({ method, target }) => `${method} ${target}`);
    expect(routes.filter((route) => route.includes(' /api/')).sort()).toEqual(operations.sort());
    expect(routes).toHaveLength(75);
  });

  it("names a role's scope, and the limit on an admin", () => {
    const recordsOf = (name: string) =>
      map.entries.find(({ handler }) => handler === `DocumentsApiController.${name}`).records;
    const reading = {
      [ODD_ROLE]: 'own or folder or published',
      author: 'own or folder or published',
      lead: 'own or dept or folder or published',
      manager: 'own or folder or published',
    };
    const editing = {
      [ODD_ROLE]: 'own or folder',
      admin: 'within limits',
      author: 'own or folder',
      lead: 'own or dept or folder',
      manager: 'own or folder',
      reviewer: 'own or folder',
    };
    expect([recordsOf('list'), recordsOf('read')]).toEqual([reading, reading]);
    expect(recordsOf('update')).toEqual(editing);
    expect(recordsOf('delete')).toEqual({
      [ODD_ROLE]: 'own',
      admin: 'within limits',
      author: 'own',
      lead: 'own',
      manager: 'own',
      reviewer: 'own',
    });
  });

  it('agrees with real requests from a guest', async () => {
    for (const entry of map.entries) {
      const answers = new Set<string>();
      for (const id of [1, PUBLISHED]) answers.add(await attempt(new BrowserJar(app), entry, id));
      expect([entry.handler, answers.size === 1 ? [...answers][0] : 'depends']).toEqual([
        entry.handler,
        entry.guest,
      ]);
    }
  });

  it.each([undefined, ...ROLES])('agrees with real requests for the role %s', async (role) => {
    await app.setRoles('dave', ['author']);
    const [own, others] = [await documentsOf('dave'), await documentsOf('bob')];
    const folders = [await folderOf('dave'), await folderOf('bob'), BOARD];
    await app.setRoles('dave', role ? [role] : []);
    let jar = await app.logIn('dave');

    for (const entry of map.entries) {
      const answers = new Set<string>();
      const documents = [own.pop()!, others.pop()!, ARCHIVED];
      if (entry.handler.startsWith('Published')) documents.splice(0, 3, PUBLISHED);
      for (const id of entry.target.includes('/folders') ? folders : documents) {
        answers.add(await attempt(jar, entry, id));
        if (entry.target.includes('logout')) jar = await app.logIn('dave');
      }
      const real = answers.size === 1 ? [...answers][0] : 'depends';
      const mapped = role ? entry.roles[role] : entry.user;
      const exact = exactAnswer(entry, role);
      expect([entry.handler, real]).toEqual([entry.handler, exact ?? mapped]);
      if (exact) expect([entry.handler, mapped]).toEqual([entry.handler, 'depends']);
    }
  });

  describeWithChromium('as a page', (chromium) => {
    let browser: Browser;
    let page: Page;
    beforeAll(async () => {
      browser = await launchChromium(chromium);
      page = await logIn(browser, app.url, 'alice');
      await press(page, 'link', 'Access map');
    });
    afterAll(() => browser?.close());

    it("shows the scope's name in the column of the department role", async () => {
      const headings = await page.locator('thead th').allInnerTexts();
      const row = page.locator('tbody tr', { hasText: 'DocumentsApiController.update' });
      const cells = await row.locator('th, td').allInnerTexts();
      expect(cells[headings.indexOf('lead')]).toBe('own or dept or folder');
      expect(cells[headings.indexOf('no role')]).toBe('own or folder');
      expect(cells[headings.indexOf('admin')]).toBe('within limits');
    });

    it('narrows to what is searched for', async () => {
      const rows = page.locator('tbody tr:visible');
      expect(await rows.count()).toBe(map.entries.length);
      await page.getByRole('searchbox').fill('COPIES');
      expect(await rows.allInnerTexts()).toEqual([
        expect.stringContaining('/api/documents/:id/copies'),
      ]);
      await page.getByRole('searchbox').fill('');
      await page.getByLabel('Only open ones').check();
      expect(await rows.allInnerTexts()).toEqual([
        expect.stringContaining('/api/login'),
        expect.stringContaining('PublishedApiController.list'),
        expect.stringContaining('PublishedApiController.read'),
        expect.stringContaining('/api/verify'),
        expect.stringContaining('ProofPagesController.show'),
        expect.stringContaining('ProofPagesController.verify'),
        expect.stringContaining('ProofPagesController.cancel'),
        expect.stringContaining('LoginPagesController.login'),
        expect.stringContaining('PublishedPagesController.list'),
        expect.stringContaining('PublishedPagesController.read'),
      ]);
    });

    it("shows HTML in a role's name as text, here and on the page of users", async () => {
      expect(await page.locator('thead th').allInnerTexts()).toContain(ODD_ROLE);
      expect(await page.locator('img').count()).toBe(0);
      await page.goto('/admin/users');
      expect(await page.getByLabel(ODD_ROLE).first().getAttribute('value')).toBe(ODD_ROLE);
      expect(await page.locator('img').count()).toBe(0);
    });

    it("shows HTML in a department's name as text", async () => {
      await app.setRoles('dave', ['author']);
      const { id } = (await app.call('dave', 'POST /api/documents', DRAFT)).body;
      await page.goto(`/documents?after=${id - 1}`);
      expect(await page.getByRole('cell').allInnerTexts()).toContain(ODD_ROLE);
      expect(await page.locator('img').count()).toBe(0);
    });
  });
});
