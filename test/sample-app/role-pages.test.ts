import { expect, it } from '@jest/globals';
import type { Browser, Page } from 'playwright-core';
import { describeWithChromium } from '../support/chromium.js';
import { logIn, MARKUP, press } from './browser.js';
import { withSampleInBrowser } from './sample-in-browser.js';
import type { Sample } from './sample.js';

describeWithChromium("the sample app's pages for roles", (chromium) => {
  let app: Sample;
  let browser: Browser;
  withSampleInBrowser(chromium, (started) => ({ app, browser } = started));

  const as = (user: string) => logIn(browser, app.url, user);

  const box = (page: Page, permission: string, label: string) =>
    page.getByRole('group', { name: new RegExp(`^${permission} `) }).getByLabel(label);
  const grantsOf = (page: Page, role: string) =>
    page
      .getByRole('listitem')
      .filter({ has: page.getByText(role, { exact: true }) })
      .locator('code')
      .allInnerTexts();

  it('makes a role from ticks and text, and loses neither after a slip', async () => {
    const page = await as('alice');
    await press(page, 'link', 'Roles');
    expect(await page.getByLabel('Edit admin').count()).toBe(0);
    await page.getByLabel('New role').fill('auditor');
    await press(page, 'button', 'Create');
    await box(page, 'doc:read', 'all').check();
    await box(page, 'doc:readNote', 'dept').check();
    const typed = `\nfolder:raed\n</textarea>${MARKUP}`;
    await page.getByLabel('Typed grants').fill(typed);
    await press(page, 'button', 'Save');
    expect(await page.getByRole('alert').innerText()).toContain('Did you mean "folder:read"?');
    expect(await page.getByLabel('Typed grants').inputValue()).toBe(typed);
    expect(await page.locator('img, script').count()).toBe(0);

    await page.getByLabel('Typed grants').fill('folder:read');
    await press(page, 'button', 'Save');
    expect(await page.getByRole('status').innerText()).toMatch(/^Saved/);
    expect(await grantsOf(page, 'auditor')).toEqual([
      'doc:read',
      'doc:readNote:*:dept',
      'folder:read',
    ]);
  });

  it('describes each permission, and takes every box that it offers', async () => {
    const page = await as('alice');
    await page.goto('/admin/roles');
    await page.getByLabel('New role').fill('all');
    await press(page, 'button', 'Create');
    expect(await page.locator('legend .quiet').allInnerTexts()).not.toContain('');
    const count = await page
      .getByRole('checkbox')
      .evaluateAll((boxes: any[]) => boxes.map((each) => each.click()).length);
    await press(page, 'button', 'Save');
    expect(await grantsOf(page, 'all')).toHaveLength(count);
  });

  it('disables what a manager does not hold, and keeps it when he saves', async () => {
    const page = await as('frank');
    await press(page, 'link', 'Roles');
    for (const [role, kept] of [
      ['reviewer', 'doc:read'],
      ['lead', 'doc:read,edit:*:dept'],
    ] as const) {
      await press(page, 'link', `Edit ${role}`);
      expect(await box(page, 'doc:read', 'all').isDisabled()).toBe(true);
      await box(page, 'doc:publish', 'own').check();
      await press(page, 'button', 'Save');
      expect(await grantsOf(page, role)).toEqual(['doc:publish:*:own', kept]);
    }

    await press(page, 'link', 'Users');
    const form = page.getByRole('form', { name: 'Roles of carol' });
    expect(await form.getByLabel('reviewer').isDisabled()).toBe(true);
    await form.getByLabel('author').check();
    await press(page, 'button', 'Save roles of carol');
    expect(await form.getByRole('checkbox', { checked: true }).count()).toBe(2);
  });
});
