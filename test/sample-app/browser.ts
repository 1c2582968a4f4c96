import type { Browser, Page } from 'playwright-core';

export const MARKUP = `"'></p></li><img src=x onerror=alert(1)><script>alert(2)</script>&amp;`;

/** A page with cookies of its own. */
export async function openPage(
  browser: Browser,
  baseURL: string,
  userAgent?: string,
): Promise<Page> {
  const context = await browser.newContext({ baseURL, userAgent });
  context.setDefaultTimeout(60_000);
  return context.newPage();
}

/** Does something that leads to another page, and waits for that page. */
export async function navigate(page: Page, action: () => Promise<unknown>): Promise<void> {
  await Promise.all([page.waitForEvent('load'), action()]);
}

export function press(page: Page, role: 'button' | 'link', name: string): Promise<void> {
  return navigate(page, () => page.getByRole(role, { name, exact: true }).click());
}

/** Fills in the login page, which must be showing. */
export async function submitLogin(page: Page, user: string, password = `${user}-demo`) {
  await page.getByLabel('Username').fill(user);
  await page.getByLabel('Password').fill(password);
  await press(page, 'button', 'Log in');
}

export async function logIn(browser: Browser, baseURL: string, user: string): Promise<Page> {
  const page = await openPage(browser, baseURL);
  await page.goto('/');
  await submitLogin(page, user);
  return page;
}

export async function logInRemembered(
  browser: Browser,
  baseURL: string,
  user: string,
  userAgent: string,
): Promise<Page> {
  const page = await openPage(browser, baseURL, userAgent);
  await page.goto('/');
  await page.getByLabel('Remember me').check();
  await submitLogin(page, user);
  return page;
}

const loginItems = (page: Page) => page.getByRole('list', { name: 'Logins' }).getByRole('listitem');

export async function loginsOn(page: Page): Promise<string[]> {
  return (await loginItems(page).allInnerTexts()).map((text) => text.replace(/\s+/g, ' ').trim());
}

export function endLogin(page: Page, hasText: string): Promise<void> {
  return navigate(page, () => loginItems(page).filter({ hasText }).getByRole('button').click());
}
