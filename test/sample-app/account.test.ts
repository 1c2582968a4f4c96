import { expect, it } from '@jest/globals';
import type { Browser, Page } from 'playwright-core';
import { describeWithChromium } from '../support/chromium.js';
import {
  endLogin,
  logIn,
  loginsOn,
  logInRemembered,
  MARKUP,
  press,
  submitLogin,
} from './browser.js';
import { withSampleInBrowser } from './sample-in-browser.js';
import type { Sample } from './sample.js';

describeWithChromium("the sample app's account page", (chromium) => {
  let app: Sample;
  let browser: Browser;
  withSampleInBrowser(chromium, (started) => ({ app, browser } = started));

  const placeOf = (page: Page) => page.url().slice(app.url.length);
  const remembered = (user: string, agent: string) =>
    logInRemembered(browser, app.url, user, agent);
  async function accountOf(user: string) {
    const page = await logIn(browser, app.url, user);
    await press(page, 'link', 'Account');
    return page;
  }
  async function makeKey(page: Page, name: string, access: RegExp) {
    await press(page, 'link', 'New key');
    await page.getByLabel('Name', { exact: true }).fill(name);
    await page.getByRole('radio', { name: access }).check();
    const [response] = await Promise.all([
      page.waitForResponse(`${app.url}/account/keys`),
      press(page, 'button', 'Make key'),
    ]);
    const key = await page.locator('code').innerText();
    return { key, response, client: app.client({ 'x-api-key': key }) };
  }

  it("lists a user's own browsers and tokens, and marks this one", async () => {
    await app.token('carol', { 'user-agent': 'A script' });
    await app.token('dave', { 'user-agent': 'Not hers' });
    const page = await accountOf('carol');
    const times = ['Began', 'Last used', 'Expires']
      .map((word) => `${word} [\\d-]{10} [\\d:]{5} UTC`)
      .join(' ');
    expect(await loginsOn(page)).toEqual([
      expect.stringMatching(`^From 127.0.0.1 A script ${times} End$`),
      expect.stringMatching(`^From 127.0.0.1 This one Mozilla.*Chrome.* ${times} End$`),
    ]);
  });

  it('logs another browser out, and remember-me does not bring it back', async () => {
    const [ended, kept] = [await remembered('bob', 'Laptop'), await remembered('bob', 'Phone')];
    const cookies = await ended.context().cookies();
    const page = await accountOf('bob');
    await endLogin(page, 'Laptop');
    expect(placeOf(page)).toBe('/account');
    expect(await page.getByText('Laptop').count()).toBe(0);

    await ended.goto('/documents');
    expect(placeOf(ended)).toBe('/login');
    await ended.context().addCookies(cookies);
    for (const [other, place] of [
      [ended, '/login'],
      [kept, '/documents'],
    ] as const) {
      await other.context().clearCookies({ name: 'shiro.sid' });
      await other.goto('/documents');
      expect(placeOf(other)).toBe(place);
    }
  });

  it('ends a token, and the login that shows the page', async () => {
    const token = await app.token('erin', { 'user-agent': 'A script' });
    const page = await accountOf('erin');
    await endLogin(page, 'A script');
    expect(await token.status('GET /api/documents')).toBe(401);
    await endLogin(page, 'This one');
    expect(placeOf(page)).toBe('/login');
  });

  it("logs out everywhere, but leaves keys and other users' logins", async () => {
    const other = await remembered('bob', 'Tablet');
    const clients = [await app.token('bob'), await app.key('bob', 'read'), await app.token('dave')];
    const page = await accountOf('bob');
    await press(page, 'button', 'Log out everywhere');
    for (const each of [page, other]) {
      await each.goto('/documents');
      expect(placeOf(each)).toBe('/login');
    }
    const statuses = await Promise.all(clients.map((each) => each.status('GET /api/documents')));
    expect(statuses).toEqual([401, 200, 200]);
  });

  it('asks a remembered user for the password', async () => {
    const page = await remembered('dave', 'Laptop');
    await page.context().clearCookies({ name: 'shiro.sid' });
    const form = { name: 'Remembered', access: 'full' };
    const posted = await page.request.post('/account/keys', { form, maxRedirects: 0 });
    expect(posted.headers().location).toBe('/login');
    await page.goto('/account');
    expect(placeOf(page)).toBe('/login');
    await submitLogin(page, 'dave');
    expect(placeOf(page)).toBe('/account');
    expect(await page.getByText('You have no keys.').count()).toBe(1);
  });

  it("lets neither another user nor the owner's key end a login or revoke a key", async () => {
    const key = await app.key('bob', 'full');
    const page = await accountOf('bob');
    const own = page.getByRole('listitem').filter({ hasText: 'This one' }).locator('form');
    const paths = [(await own.getAttribute('action'))!, `/account/keys/${key.id}/revoke`];
    for (const path of paths) {
      for (const user of ['dave', 'alice']) {
        expect(await (await app.logIn(user)).status(path, { method: 'POST' })).toBe(404);
      }
      expect(await key.status(`POST ${path}`)).toBe(403);
    }
    await page.reload();
    expect(placeOf(page)).toBe('/account');
    expect(await key.status('GET /api/documents')).toBe(200);
  });

  it('shows a key once, and puts it in no URL, cookie, cache or log', async () => {
    const page = await accountOf('erin');
    const { key, response } = await makeKey(page, 'Once', /^Read-only/);
    expect(key).toMatch(/^shiro_key_/);
    expect(response.headers()['cache-control']).toBe('no-store');
    const around = [page.url(), await response.allHeaders(), await page.context().cookies()];
    expect(JSON.stringify(around) + app.output()).not.toContain(key);

    await page.reload();
    expect(await page.getByRole('alert').innerText()).toBe('You already have a key named "Once".');
    await page.goto('/account');
    expect(await page.getByRole('button', { name: 'Revoke Once' }).count()).toBe(1);
    expect(await page.content()).not.toContain(key);
  });

  it.each([
    ['Read-only', 403],
    ['Full', 204],
  ])('makes a key that is %s, and revokes it', async (access, deletion) => {
    const { id } = (await app.call('bob', 'POST /api/documents', { title: 'A', body: '' })).body;
    const page = await accountOf('bob');
    const { client } = await makeKey(page, 'Script', new RegExp(`^${access}`));
    expect(await client.status(`GET /api/documents/${id}`)).toBe(200);
    expect(await client.status(`DELETE /api/documents/${id}`)).toBe(deletion);
    await press(page, 'link', 'Back to your account');
    const item = page.getByRole('list', { name: 'API keys' }).locator('li', { hasText: 'Script' });
    expect(await item.locator('.badge').innerText()).toBe(access);
    await press(page, 'button', 'Revoke Script');
    expect(await item.count()).toBe(0);
    expect(await client.status('GET /api/documents')).toBe(401);
  });

  it("shows a User-Agent and a key's name full of HTML as text", async () => {
    await app.token('alice', { 'user-agent': MARKUP });
    const page = await accountOf('alice');
    const seen = async () => [
      await page.getByText(MARKUP, { exact: true }).count(),
      await page.locator('img, script').count(),
    ];
    expect(await seen()).toEqual([1, 0]);
    await makeKey(page, MARKUP, /^Full/);
    expect(await seen()).toEqual([1, 0]);
    await press(page, 'link', 'Back to your account');
    expect(await seen()).toEqual([2, 0]);
    await press(page, 'button', `Revoke ${MARKUP}`);
    expect(await seen()).toEqual([1, 0]);
  });
});
