import { afterEach, beforeEach, expect, it } from '@jest/globals';
import type { Browser, Page } from 'playwright-core';
import { describeWithChromium } from '../support/chromium.js';
import { endLogin, logIn, loginsOn, logInRemembered, MARKUP, press } from './browser.js';
import { withSampleInBrowser } from './sample-in-browser.js';
import type { Sample } from './sample.js';

describeWithChromium("the sample app's page of who is online", (chromium) => {
  let app: Sample;
  let browser: Browser;
  let page: Page;
  withSampleInBrowser(chromium, (started) => ({ app, browser } = started));
  beforeEach(async () => {
    page = await logIn(browser, app.url, 'alice');
  });
  afterEach(async () => {
    for (const user of ['alice', 'bob', 'dave']) {
      await (await app.logIn(user)).send('/account/logout-everywhere', { method: 'POST' });
    }
  });

  const links = () =>
    page.getByRole('navigation', { name: 'Pages' }).getByRole('link').allInnerTexts();

  it("pages everyone's logins, and marks the admin's own", async () => {
    for (let count = 1; count <= 21; count++)
      await app.token('bob', { 'user-agent': `Job-${count}` });
    await press(page, 'link', 'Online');
    const first = await loginsOn(page);
    expect([new Set(first).size, await links()]).toEqual([20, ['Next page']]);
    expect(first[0]).toMatch(/^bob, from 127.0.0.1 Job-21 /);
    await press(page, 'link', 'Next page');
    expect(await loginsOn(page)).toEqual([
      expect.stringMatching(/^bob, from 127.0.0.1 Job-1 /),
      expect.stringMatching(/^alice, from 127.0.0.1 This one /),
    ]);
    expect(await links()).toEqual(['First page']);
    await press(page, 'link', 'First page');
    expect(await loginsOn(page)).toEqual(first);
  });

  it('logs a browser out, and remember-me does not bring it back', async () => {
    const other = await logInRemembered(browser, app.url, 'bob', 'Laptop');
    const kept = await app.token('bob');
    await press(page, 'link', 'Online');
    await endLogin(page, 'Laptop');
    expect(await loginsOn(page)).toHaveLength(2);
    await other.context().clearCookies({ name: 'shiro.sid' });
    await other.goto('/documents');
    expect(other.url()).toBe(`${app.url}/login`);
    expect(await kept.status('GET /api/documents')).toBe(200);
  });

  it('says so when a login has ended meanwhile', async () => {
    const token = await app.token('bob');
    await press(page, 'link', 'Online');
    await token.call('POST /api/logout');
    await endLogin(page, 'bob, from');
    expect(await page.getByRole('alert').innerText()).toMatch(/^There is no such login/);
  });

  it("is closed to other users, and to an admin's key", async () => {
    await press(page, 'link', 'Online');
    const end = (await page.locator('li form').getAttribute('action'))!;
    const dave = await logIn(browser, app.url, 'dave');
    expect(await dave.getByRole('link', { name: 'Online' }).count()).toBe(0);
    expect((await dave.goto('/admin/online'))!.status()).toBe(403);
    expect((await dave.request.post(end)).status()).toBe(403);
    const key = await app.key('alice', 'full');
    expect(await key.status('GET /admin/online')).toBe(403);
    expect(await key.status(`POST ${end}`)).toBe(403);
    await page.reload();
    expect(await loginsOn(page)).toContainEqual(expect.stringContaining('This one'));
  });

  it('shows a User-Agent full of HTML as text', async () => {
    await app.token('dave', { 'user-agent': MARKUP });
    await press(page, 'link', 'Online');
    expect(await page.getByText(MARKUP, { exact: true }).count()).toBe(1);
    expect(await page.locator('img, script').count()).toBe(0);
  });

  it('answers a garbled cursor or limit with 400', async () => {
    await app.token('bob');
    await page.goto('/admin/online?limit=1');
    await press(page, 'link', 'Next page');
    const cursor = new URL(page.url()).searchParams.get('cursor')!;
    const cursors = [cursor.slice(1), `${cursor}A`, 'x', '%00', '%E2%82%AC', `${cursor}&cursor=x`];
    for (const [name, value] of [...cursors.map((each) => ['cursor', each]), ['limit', '0']]) {
      const response = await page.goto(`/admin/online?${name}=${value}`);
      expect([value, response!.status()]).toEqual([value, 400]);
      expect(await page.getByRole('alert').innerText()).toMatch(`"${name}" must be`);
    }
    expect((await page.goto('/admin/online?cursor='))!.status()).toBe(200);
    expect(app.output()).not.toMatch(/error/i);
  });
});
