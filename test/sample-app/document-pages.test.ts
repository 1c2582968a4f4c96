import { expect, it } from '@jest/globals';
import type { Browser } from 'playwright-core';
import { describeWithChromium } from '../support/chromium.js';
import { logIn, MARKUP, openPage, press, submitLogin } from './browser.js';
import { withSampleInBrowser } from './sample-in-browser.js';
import type { Sample } from './sample.js';
import { saveRole } from './role-forms.js';

describeWithChromium("the sample app's pages for notes and publishing", (chromium) => {
  let app: Sample;
  let browser: Browser;
  withSampleInBrowser(chromium, (started) => ({ app, browser } = started));

  const as = (user: string) => logIn(browser, app.url, user);

  it('lets an owner write a note and search for it, and shows it as text', async () => {
    const page = await as('bob');
    const note = `</textarea>${MARKUP}`;
    await press(page, 'link', 'New document');
    await page.getByLabel('Title').fill('Plan');
    await page.getByLabel('Private note').fill(note);
    await press(page, 'button', 'Save');
    expect(await page.locator('aside').innerText()).toBe(note);
    await press(page, 'link', 'Edit Plan');
    expect(await page.getByLabel('Private note').inputValue()).toBe(note);
    await press(page, 'link', 'Documents');
    await page.getByRole('searchbox').fill(note);
    await press(page, 'button', 'Search');
    expect(await page.locator('tbody th a').allInnerTexts()).toEqual(['Plan']);
    expect(await page.locator('img, script').count()).toBe(0);

    await page.goto('/documents?note=e&limit=1');
    await press(page, 'link', 'Next page');
    expect(await page.locator('tbody th a').allInnerTexts()).toEqual(['Plan']);
  });

  it('gives an editor no field for the note, or a disabled one, and keeps the note', async () => {
    const page = await as('erin');
    await press(page, 'link', 'Edit Release checklist');
    expect(await page.getByLabel('Private note').count()).toBe(0);
    await press(page, 'button', 'Save');
    expect(await page.getByText(/Private note|Publishing/).count()).toBe(0);

    await saveRole(await app.logIn('alice'), 'lead', 'doc:read,edit,readNote:*:dept');
    await press(page, 'link', 'Edit Release checklist');
    expect(await page.getByLabel('Private note').isDisabled()).toBe(true);
    await press(page, 'button', 'Save');
    expect(await page.locator('aside').innerText()).toBe('Ask for a second reviewer next time.');
  });

  it('opens a document to guests while it is published, and then sends them to log in', async () => {
    const [bob, guest] = [await as('bob'), await openPage(browser, app.url)];
    await press(bob, 'link', 'Release checklist');
    await press(bob, 'button', 'Publish');
    await guest.goto('/');
    await press(guest, 'link', 'Published');
    expect(await guest.getByRole('listitem').allInnerTexts()).toEqual([
      'Release checklist',
      'Press release',
    ]);
    await press(guest, 'link', 'Release checklist');
    expect(await guest.getByRole('main').innerText()).toMatch(
      /^Release checklist\s+Run the tests, tag the commit, watch the graphs.$/,
    );

    await press(bob, 'button', 'Withdraw');
    await guest.reload();
    await submitLogin(guest, 'dave');
    expect(guest.url()).toBe(`${app.url}/documents/3`);
  });

  it('shows HTML in a published document as text', async () => {
    await app.call('alice', 'PUT /api/documents/7', { title: MARKUP, body: MARKUP });
    const guest = await openPage(browser, app.url);
    await guest.goto('/published');
    await press(guest, 'link', MARKUP);
    expect(await guest.locator('h1, article').allInnerTexts()).toEqual([MARKUP, MARKUP]);
  });
});
