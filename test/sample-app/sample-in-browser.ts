import { afterAll, afterEach, beforeAll } from '@jest/globals';
import type { Browser } from 'playwright-core';
import type { AdapterName } from '../support/app.js';
import { launchChromium } from '../support/chromium.js';
import { embeddedStorage, startSample, type Sample, type Storage } from './sample.js';

/** Gives a suite a new sample app and a browser, and closes the browser's pages after each test. */
export function withSampleInBrowser(
  chromium: string,
  onStarted: (started: { app: Sample; browser: Browser }) => void,
  adapter?: AdapterName,
): void {
  let storage: Storage;
  let app: Sample;
  let browser: Browser;
  beforeAll(async () => {
    storage = await embeddedStorage();
    browser = await launchChromium(chromium);
    app = await startSample(storage.env, adapter);
    onStarted({ app, browser });
  });
  afterEach(() => Promise.all(browser.contexts().map((context) => context.close())));
  afterAll(async () => {
    await Promise.all([browser?.close(), app?.stop()]);
    await storage?.remove();
  });
}
