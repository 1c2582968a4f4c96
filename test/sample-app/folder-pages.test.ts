import { expect, it } from '@jest/globals';
import type { Browser, Page } from 'playwright-core';
import { describeWithChromium } from '../support/chromium.js';
import { logIn, MARKUP, press } from './browser.js';
import { withSampleInBrowser } from './sample-in-browser.js';
import type { Sample } from './sample.js';

describeWithChromium("the sample app's pages for folders", (chromium) => {
  let app: Sample;
  let browser: Browser;
  withSampleInBrowser(chromium, (started) => ({ app, browser } = started));

  const as = (user: string) => logIn(browser, app.url, user);
  const foldersOn = (page: Page) =>
    page.getByRole('list', { name: 'Folders' }).getByRole('link').allInnerTexts();
  const buttonsOn = (page: Page) => page.locator('main :is(button, .button)').allInnerTexts();
  async function submit(page: Page, label: string, value: string, button: string) {
    await page.getByLabel(label, { exact: true }).fill(value);
    await press(page, 'button', button);
  }

  it('shows only the folders and buttons that a user may use', async () => {
    const [bob, dave] = [await as('bob'), await as('dave')];
    for (const page of [bob, dave]) await press(page, 'link', 'Folders');
    expect(await foldersOn(bob)).toEqual([
      'Projects',
      'Projects / Search',
      'Projects / Search / Designs',
    ]);
    expect(await foldersOn(dave)).toEqual(['Search', 'Search / Designs']);
    for (const page of [bob, dave]) await page.goto('/folders/3');
    expect(await buttonsOn(bob)).toEqual(['New document', 'Create', 'Edit']);
    expect(await buttonsOn(dave)).toEqual([]);
    await press(bob, 'link', 'Ranking notes');
    expect(await buttonsOn(bob)).toEqual(['Edit']);
    expect((await dave.goto('/folders/1'))!.status()).toBe(403);
  });

  it('shares a folder, fills it, and takes a member and a document out', async () => {
    const [alice, bob, dave] = [await as('alice'), await as('bob'), await as('dave')];
    await press(bob, 'link', 'Folders');
    await submit(bob, 'New folder', 'Plans', 'Create');
    await submit(bob, 'Group', 'contractors', 'Share');
    expect(await bob.getByRole('listitem').allInnerTexts()).toEqual(['contractors may read']);
    await submit(bob, 'New folder', 'Spring', 'Create');
    await press(bob, 'link', 'New document');
    await submit(bob, 'Title', 'Dates', 'Save');
    expect(await bob.getByText('Owned by').innerText()).toBe('Owned by bob, in Spring');
    const daveGets = async () => (await dave.goto(bob.url()))!.status();
    expect(await daveGets()).toBe(200);

    await press(alice, 'link', 'Groups');
    await press(alice, 'button', 'Remove dave from contractors');
    expect(await daveGets()).toBe(403);
    await alice
      .getByRole('list', { name: 'Members of contractors' })
      .getByLabel('User')
      .fill('dave');
    await press(alice, 'button', 'Add to contractors');
    expect(await daveGets()).toBe(200);

    await bob.getByLabel('Folder').selectOption('No folder');
    await press(bob, 'button', 'Move');
    expect(await daveGets()).toBe(403);
  });

  it('offers no folder that the user may only read', async () => {
    await app.setRoles('dave', ['author']);
    const page = await as('dave');
    await page.goto('/documents/new?folderId=2');
    expect(await page.getByRole('option').allInnerTexts()).toEqual(['No folder']);
  });

  it("pages a folder's documents within that folder", async () => {
    await app.call('bob', 'POST /api/documents', { title: 'Outside', body: '' });
    await app.call('bob', 'POST /api/documents', { title: 'Inside', body: '', folderId: 3 });
    const page = await as('bob');
    await page.goto('/folders/3?limit=1');
    await press(page, 'link', 'Next page');
    expect(await page.locator('h1, tbody th a').allInnerTexts()).toEqual(['Designs', 'Inside']);
  });

  it('shows HTML in the name of a folder or a group as text', async () => {
    const page = await as('alice');
    async function expectText() {
      expect(await page.locator('main').textContent()).toContain(MARKUP);
      expect(await page.locator('img, script').count()).toBe(0);
    }
    await press(page, 'link', 'Groups');
    await submit(page, 'New group', MARKUP, 'Create');
    await expectText();
    await press(page, 'link', 'Folders');
    await submit(page, 'New folder', MARKUP, 'Create');
    await submit(page, 'Group', MARKUP, 'Share');
    expect(await page.getByRole('listitem').allInnerTexts()).toEqual([`${MARKUP} may read`]);
    await expectText();
    await press(page, 'link', 'New document');
    await expectText();
    await submit(page, 'Title', 'A title', 'Save');
    await expectText();
    await press(page, 'link', 'Folders');
    await expectText();
  });
});
