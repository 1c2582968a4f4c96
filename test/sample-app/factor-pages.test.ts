import { describe, expect, it } from '@jest/globals';
import jsQR from 'jsqr';
import type { Browser, Page } from 'playwright-core';
import { ADAPTERS } from '../support/app.js';
import { describeWithChromium } from '../support/chromium.js';
import { logIn, logInRemembered, MARKUP, openPage, press, submitLogin } from './browser.js';
import { withSampleInBrowser } from './sample-in-browser.js';
import type { Sample } from './sample.js';
import { enrol, MINUTE, nextCode } from './second-factor.js';

const ASK_CODE = '/factor?factor=totp&factor=recovery-code';
const ASK_PASSWORD = '/factor?factor=password';

/** Reads a screenshot of the QR code, as a phone would. */
async function scan(page: Page): Promise<string> {
  const png = await page.getByRole('img', { name: 'QR code' }).screenshot();
  const { pixels, width, height } = await page.evaluate<{
    pixels: number[];
    width: number;
    height: number;
  }>(`(async () => {
    const image = await createImageBitmap(new Blob([new Uint8Array([${png.join()}])]));
    const { width, height } = image;
    const context = new OffscreenCanvas(width, height).getContext('2d');
    context.drawImage(image, 0, 0);
    return { pixels: [...context.getImageData(0, 0, width, height).data], width, height };
  })()`);
  // Its types describe an ES module, and its code is CommonJS that has the function as `default` too.
  return jsQR.default(Uint8ClampedArray.from(pixels), width, height)!.data;
}

async function send(page: Page, label: string, value: string, button: string): Promise<void> {
  await page.getByLabel(label, { exact: true }).fill(value);
  await press(page, 'button', button);
}

describeWithChromium("the sample app's pages for a second factor", (chromium) => {
  describe.each(ADAPTERS)('on %s', (adapter) => {
    let app: Sample;
    let browser: Browser;
    withSampleInBrowser(chromium, (started) => ({ app, browser } = started), adapter);

    const placeOf = (page: Page) => page.url().slice(app.url.length);
    const alertOn = (page: Page) => page.getByRole('alert').innerText();
    const giveCode = async (page: Page, uri: string, button = 'Check code') =>
      send(page, 'Code from your app', await nextCode(app, uri), button);
    const cookieNames = async (page: Page) =>
      (await page.context().cookies()).map(({ name }) => name);

    it('turns on by the QR code, asks for codes, and turns off', async () => {
      const other = await logInRemembered(browser, app.url, 'bob', 'Laptop');
      const page = await logIn(browser, app.url, 'bob');
      await press(page, 'link', 'Account');
      await app.passTime(6 * MINUTE);
      await press(page, 'link', 'Turn on');
      expect(placeOf(page)).toBe(ASK_PASSWORD);
      await send(page, 'Password', 'alice-demo', 'Check password');
      expect(await alertOn(page)).toBe('Wrong password.');
      await send(page, 'Password', 'bob-demo', 'Check password');
      await press(page, 'button', 'Show the QR code');
      const uri = await scan(page);
      const secret = (await page.locator('code').innerText()).replaceAll(' ', '');
      expect(uri).toMatch(new RegExp(`^otpauth://totp/.*bob\\?.*secret=${secret}`));
      await send(page, 'Code from your app', '12345', 'Turn on');
      expect([await alertOn(page), await scan(page)]).toEqual([
        expect.stringMatching(/wrong/),
        uri,
      ]);

      const [response] = await Promise.all([
        page.waitForResponse(`${app.url}/account/factor/confirm`),
        giveCode(page, uri, 'Turn on'),
      ]);
      const codes = await page.getByRole('listitem').allInnerTexts();
      expect([codes.length, response.headers()['cache-control']]).toEqual([10, 'no-store']);
      const around = [page.url(), await response.allHeaders(), await page.context().cookies()];
      for (const each of [secret, ...codes]) {
        expect(JSON.stringify(around) + app.output()).not.toContain(each);
      }
      await page.reload();
      await other.goto('/documents');
      expect([placeOf(page), placeOf(other)]).toEqual(['/login', '/login']);

      await page.goto('/account');
      await submitLogin(page, 'bob');
      expect(placeOf(page)).toBe(ASK_CODE);
      await send(page, 'Code from your app', '12345', 'Check code');
      expect(await alertOn(page)).toMatch(/^That code is wrong/);
      await giveCode(page, uri);
      expect(placeOf(page)).toBe('/account');

      await app.passTime(6 * MINUTE);
      await press(page, 'link', 'New key');
      expect([placeOf(page), await page.getByLabel('Password').count()]).toEqual([ASK_CODE, 0]);
      await send(page, 'Recovery code', codes[0]!, 'Use recovery code');
      await send(page, 'Name', 'Script', 'Make key');
      await press(page, 'link', 'Back to your account');
      expect(await page.getByText('Recovery codes left: 9.').count()).toBe(1);

      await app.passTime(6 * MINUTE);
      await press(page, 'link', 'Turn off');
      await send(page, 'Recovery code', codes[0]!, 'Use recovery code');
      expect(await alertOn(page)).toMatch(/^That recovery code is wrong/);
      await giveCode(page, uri);
      await press(page, 'button', 'Turn off');
      expect(placeOf(await logIn(browser, app.url, 'bob'))).toBe('/documents');
    });

    it('remembers a browser only after its code, and asks it for both again', async () => {
      const { uri } = await enrol(app, 'carol');
      const page = await logInRemembered(browser, app.url, 'carol', 'Laptop');
      expect(await cookieNames(page)).not.toContain('shiro.remember');
      await giveCode(page, uri);
      await page.context().clearCookies({ name: 'shiro.sid' });
      await page.goto('/documents');
      expect(placeOf(page)).toBe('/documents');
      await page.goto('/account/factor/off');
      await submitLogin(page, 'carol');
      await giveCode(page, uri);
      expect(placeOf(page)).toBe('/account/factor/off');
    });

    it('cancels a pending login, and leads one that ran out to the login page', async () => {
      const { uri } = await enrol(app, 'erin');
      const page = await logIn(browser, app.url, 'erin');
      await press(page, 'button', 'Cancel');
      expect(placeOf(page)).toBe('/login');
      await page.goto(ASK_CODE);
      await submitLogin(page, 'erin');
      await app.passTime(5 * MINUTE);
      await giveCode(page, uri);
      expect(placeOf(page)).toBe('/login?expired=1');
      expect(await page.getByRole('status').innerText()).toMatch(/has run out/);
    });

    it('says how long to wait after five wrong codes', async () => {
      const { uri } = await enrol(app, 'frank');
      const page = await logIn(browser, app.url, 'frank');
      for (let count = 0; count < 5; count++) {
        await send(page, 'Code from your app', '12345', 'Check code');
      }
      const [response] = await Promise.all([
        page.waitForResponse(`${app.url}${ASK_CODE}`),
        giveCode(page, uri),
      ]);
      expect(response.status()).toBe(429);
      expect(await alertOn(page)).toMatch(/^Try again in 1[45] minutes\.$/);
    });

    it('cancels a step-up, and leads back to the account from a form that went stale', async () => {
      const page = await logIn(browser, app.url, 'dave');
      await app.passTime(6 * MINUTE);
      await page.goto('/account/keys/new');
      await press(page, 'button', 'Cancel');
      await press(page, 'link', 'New key');
      await send(page, 'Password', 'dave-demo', 'Check password');
      await app.passTime(6 * MINUTE);
      await send(page, 'Name', 'Late', 'Make key');
      await send(page, 'Password', 'dave-demo', 'Check password');
      expect(placeOf(page)).toBe('/account');
      expect(await page.getByText('You have no keys.').count()).toBe(1);
    });

    it('shows no form to a guest, and nothing of a query that it does not know', async () => {
      const page = await openPage(browser, app.url);
      await page.goto(ASK_PASSWORD);
      await submitLogin(page, 'alice');
      const odd = encodeURIComponent(MARKUP);
      await page.goto(`${ASK_PASSWORD}&factor=${odd}&error=${odd}`);
      expect(await page.locator('input').count()).toBe(1);
      expect(await page.content()).not.toContain('onerror');
      await page.goto('/factor?factor=constructor');
      expect(placeOf(page)).toBe('/account');
    });
  });
});
