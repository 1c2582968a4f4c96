import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { expect, it } from '@jest/globals';
import type { Browser, Page } from 'playwright-core';
import { describeWithChromium } from '../support/chromium.js';
import { logIn, navigate, openPage, press, submitLogin } from './browser.js';
import { withSampleInBrowser } from './sample-in-browser.js';
import type { Sample } from './sample.js';

describeWithChromium("the sample app's pages", (chromium) => {
  let app: Sample;
  let browser: Browser;
  withSampleInBrowser(chromium, (started) => ({ app, browser } = started));

  const as = (user: string) => logIn(browser, app.url, user);
  const placeOf = (page: Page) => page.url().slice(app.url.length);
  const buttonsOf = async (page: Page) => {
    const rows = await page.locator('tbody tr').allInnerTexts();
    return rows.map((row) => row.replace(/\s+/g, ' ').trim());
  };
  async function save(page: Page, title: string, body: string) {
    await page.getByLabel('Title').fill(title);
    await page.getByLabel('Text').fill(body);
    await press(page, 'button', 'Save');
  }

  it('shows a failed login, and then returns to the page that was asked for', async () => {
    const page = await openPage(browser, app.url);
    await page.goto('/documents/3?from=mail');
    expect(placeOf(page)).toBe('/login');
    expect(await page.getByRole('alert').count()).toBe(0);
    await submitLogin(page, 'bob', 'wrong');
    expect(placeOf(page)).toBe('/login?error=1');
    expect(await page.getByRole('alert').innerText()).toBe('Wrong username or password.');
    await submitLogin(page, 'bob');
    expect(placeOf(page)).toBe('/documents/3?from=mail');
    expect(await page.locator('h1').innerText()).toBe('Release checklist');
  });

  it('shows only the documents and buttons that a user may use', async () => {
    const [bob, dave, erin] = [await as('bob'), await as('dave'), await as('erin')];
    expect(await buttonsOf(bob)).toEqual([
      'Team handbook alice Management',
      'Release checklist bob Engineering Edit Delete',
      'Roadmap alice Management Edit',
      'Launch plan Archived bob Engineering',
      'Ranking notes alice Management Edit',
      'Press release Published alice Management',
    ]);
    expect(await buttonsOf(dave)).toEqual([
      'Team handbook alice Management',
      'Release checklist bob Engineering Edit',
      'Ranking notes alice Management',
      'Press release Published alice Management',
    ]);
    expect(await buttonsOf(erin)).toEqual([
      'Release checklist bob Engineering Edit',
      'Launch plan Archived bob Engineering',
      'Ranking notes alice Management Edit',
      'Press release Published alice Management',
    ]);
    expect(await bob.getByRole('navigation', { name: 'Pages' }).count()).toBe(0);
    expect(await bob.getByRole('link', { name: 'New document' }).count()).toBe(1);
    expect(
      await dave.getByRole('link', { name: /New document|Users|Roles|Groups|Access map/ }).count(),
    ).toBe(0);
  });

  it.each(['/documents/2', '/admin/users'])('shows the denied page for %s', async (path) => {
    const page = await as('dave');
    expect((await page.goto(path))!.status()).toBe(403);
    expect(await page.locator('h1').innerText()).toBe('Access denied');
  });

  it.each(['alice', 'bob'])(
    'lets %s read an archived document, but not change it',
    async (user) => {
      const page = await as(user);
      expect(await buttonsOf(page)).toContain('Launch plan Archived bob Engineering');
      await press(page, 'link', 'Launch plan');
      expect(await page.getByText('Archived', { exact: true }).count()).toBe(1);
      expect(await page.getByLabel(/^(Edit|Delete) /).count()).toBe(0);
      expect(await page.getByText('Sharing').count()).toBe(1);
      expect((await page.goto('/documents/5/edit'))!.status()).toBe(403);
      expect(await page.locator('h1').innerText()).toBe('Access denied');

      const jar = await app.logIn(user);
      for (const path of ['/documents/5/edit', '/documents/5/delete']) {
        const sent = { form: { title: 'Changed', body: '' }, headers: { accept: 'text/html' } };
        expect((await jar.send(path, sent)).headers.location).toBe('/denied');
      }
      expect((await app.call(user, 'GET /api/documents/5')).body.title).toBe('Launch plan');
    },
  );

  it("lets a lead edit their department's document, and denies another's", async () => {
    const page = await as('erin');
    await press(page, 'link', 'Edit Release checklist');
    await save(page, 'Release checklist', 'Checked by erin.');
    expect(await page.getByRole('article').innerText()).toBe('Checked by erin.');
    expect(await page.getByLabel(/^(Edit|Delete) /).allInnerTexts()).toEqual(['Edit']);
    expect(await page.getByText('Sharing').count()).toBe(0);
    for (const path of ['/documents/4', '/documents/4/edit']) {
      expect((await page.goto(path))!.status()).toBe(403);
    }
  });

  it('pages the list, with a link to the next page while there is one', async () => {
    const ids: number[] = [];
    for (let count = 1; count <= 21; count++) {
      const draft = { title: `Note ${count}`, body: '' };
      ids.push((await app.call('bob', 'POST /api/documents', draft)).body.id);
    }
    const page = await as('erin');
    const titles = () => page.locator('tbody th a').allInnerTexts();
    const links = () =>
      page.getByRole('navigation', { name: 'Pages' }).getByRole('link').allInnerTexts();
    expect(await titles()).toHaveLength(20);
    expect(await links()).toEqual(['Next page']);
    await press(page, 'link', 'Next page');
    expect(await titles()).toEqual(['Note 17', 'Note 18', 'Note 19', 'Note 20', 'Note 21']);
    expect(await links()).toEqual(['First page']);
    await press(page, 'link', 'First page');
    expect(await titles()).toContain('Note 16');

    for (const id of ids) await app.call('bob', `DELETE /api/documents/${id}`);
    await page.goto('/documents?limit=2');
    await press(page, 'link', 'Next page');
    expect([await titles(), await links()]).toEqual([
      ['Ranking notes', 'Press release'],
      ['First page'],
    ]);
    await page.goto('/documents?after=7');
    expect(await page.locator('.card').innerText()).toBe('There are no more documents.');
  });

  it('says what is wrong with a page that cannot be', async () => {
    const page = await as('bob');
    expect((await page.goto('/documents?after=last'))!.status()).toBe(400);
    expect(await page.getByRole('alert').innerText()).toMatch(/^"after" must be one whole number/);
  });

  it('creates, edits, shares and deletes a document', async () => {
    const [bob, dave] = [await as('bob'), await as('dave')];
    await press(bob, 'link', 'New document');
    await save(bob, 'Plan', '\nFirst\nSecond');
    await press(bob, 'link', 'Edit Plan');
    expect(await bob.getByLabel('Text').inputValue()).toBe('\nFirst\nSecond');
    await save(bob, 'Plan B', 'Changed');
    expect(await bob.locator('h1').innerText()).toBe('Plan B');
    await bob.getByLabel('User').fill('dave');
    await press(bob, 'button', 'Share');
    expect(await bob.getByRole('listitem').allInnerTexts()).toEqual(['dave may read']);

    await dave.goto(bob.url());
    expect(await dave.getByRole('article').innerText()).toBe('Changed');
    expect(await dave.getByText('Sharing').count()).toBe(0);

    await press(bob, 'button', 'Delete Plan B');
    expect(placeOf(bob)).toBe('/documents');
    expect(await bob.getByText('Plan B').count()).toBe(0);
  });

  it('shows a title and a text full of HTML as text', async () => {
    const markup = `"'></title></textarea><img src=x onerror=alert(1)><script>alert(2)</script>&amp;`;
    const page = await as('bob');
    const injected = () => page.locator('img, script').count();
    await press(page, 'link', 'New document');
    await save(page, markup, markup);
    await press(page, 'link', 'Documents');
    expect(await injected()).toBe(0);
    await press(page, 'link', markup);
    expect(await page.title()).toBe(markup);
    expect(await page.locator('h1, article').allInnerTexts()).toEqual([markup, markup]);
    expect(await injected()).toBe(0);
    await press(page, 'link', `Edit ${markup}`);
    expect(await page.getByLabel('Title').inputValue()).toBe(markup);
    expect(await page.getByLabel('Text').inputValue()).toBe(markup);
    expect(await injected()).toBe(0);
  });

  it("applies an admin's change of roles to a user who is logged in", async () => {
    const [alice, dave] = [await as('alice'), await as('dave')];
    await press(alice, 'link', 'Users');
    for (const [isTicked, status] of [
      [true, 200],
      [false, 403],
    ] as const) {
      const form = alice.getByRole('form', { name: 'Roles of dave' });
      await form.getByLabel('reviewer').setChecked(isTicked);
      await press(alice, 'button', 'Save roles of dave');
      expect(await alice.getByRole('status').innerText()).toMatch(/^Saved/);
      expect(await form.getByLabel('reviewer').isChecked()).toBe(isTicked);
      expect((await dave.goto('/documents/2'))!.status()).toBe(status);
    }
  });

  it('says why the last admin cannot step down', async () => {
    const page = await as('alice');
    await page.goto('/admin/users');
    await page.getByRole('form', { name: 'Roles of alice' }).getByLabel('admin').uncheck();
    await press(page, 'button', 'Save roles of alice');
    expect(await page.getByRole('alert').innerText()).toBe('At least one user must be an admin.');
  });

  it('remembers a user who logged in by keyboard, for all but the admin pages', async () => {
    const page = await openPage(browser, app.url);
    await page.goto('/login');
    await page.locator('#username:focus').waitFor();
    for (const keys of ['alice', 'alice-demo', ' ']) {
      await page.keyboard.type(keys);
      await page.keyboard.press('Tab');
    }
    await navigate(page, () => page.keyboard.press('Enter'));

    await page.context().clearCookies({ name: 'shiro.sid' });
    await page.goto('/documents');
    expect(await page.getByRole('banner').innerText()).toContain('alice (remembered)');
    await press(page, 'link', 'Users');
    expect(placeOf(page)).toBe('/login');
    await submitLogin(page, 'alice');
    expect(placeOf(page)).toBe('/admin/users');
  });

  it('ends both the session and remember-me at logout', async () => {
    const page = await openPage(browser, app.url);
    await page.goto('/login');
    await page.getByLabel('Remember me').check();
    await submitLogin(page, 'bob');
    const cookies = await page.context().cookies();
    expect(cookies.map(({ name }) => name).sort()).toEqual(['shiro.remember', 'shiro.sid']);
    await press(page, 'button', 'Log out');
    expect(placeOf(page)).toBe('/login');
    await page.context().addCookies(cookies);
    await page.goto('/documents');
    expect(placeOf(page)).toBe('/login');
  });

  /** Posts a form to the app from a page on another loopback port, and gives the status. */
  async function postFromAnotherOrigin(page: Page, path: string, fields = {}) {
    const inputs = Object.entries(fields).map(
      ([name, value]) => `<input name="${name}" value="${value}">`,
    );
    const form = `<form method="post" action="${app.url}${path}">${inputs.join('')}<button>Go</button></form>`;
    const other = createServer((_, response) =>
      response.setHeader('Content-Type', 'text/html').end(form),
    );
    await once(other.listen(0, '127.0.0.1'), 'listening');
    try {
      await page.goto(`http://127.0.0.1:${(other.address() as AddressInfo).port}`);
      const [response] = await Promise.all([
        page.waitForResponse(app.url + path),
        press(page, 'button', 'Go'),
      ]);
      return response.status();
    } finally {
      other.close().closeAllConnections();
    }
  }

  it('refuses forms from another origin', async () => {
    const page = await as('alice');
    const login = { username: 'dave', password: 'dave-demo' };
    expect(await postFromAnotherOrigin(page, '/documents/1/delete')).toBe(403);
    expect(await postFromAnotherOrigin(page, '/api/documents/1/copies')).toBe(403);
    expect(await postFromAnotherOrigin(page, '/logout')).toBe(403);
    expect(await postFromAnotherOrigin(page, '/account/logout-everywhere')).toBe(403);
    expect(await postFromAnotherOrigin(page, '/account/keys', { name: 'A', access: 'full' })).toBe(
      403,
    );
    expect(await postFromAnotherOrigin(page, '/login', login)).toBe(403);
    await page.goto('/documents');
    expect(await page.getByRole('banner').innerText()).toContain('alice');
    expect(await page.getByRole('link', { name: 'Team handbook', exact: true }).count()).toBe(1);
  });

  it('refuses a form from another origin when the browser has kept a Basic password', async () => {
    const page = await openPage(browser, app.url);
    await page.goto(`http://alice:alice-demo@127.0.0.1:${app.port}/api/documents`);
    expect((await page.goto('/api/documents/1'))!.status()).toBe(200);
    expect(await postFromAnotherOrigin(page, '/api/documents/1/copies')).toBe(403);
  });

  it('serves Swagger UI', async () => {
    const page = await openPage(browser, app.url);
    await page.goto('/swagger');
    await page.getByRole('button', { name: 'Authorize', exact: true }).waitFor();
    expect(await page.locator('[data-path="/api/documents/{id}/copies"]').count()).toBe(1);
  });
});
