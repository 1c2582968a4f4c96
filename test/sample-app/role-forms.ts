import type { BrowserJar } from '../support/browser-jar.js';

export const unescaped = (html: string) =>
  html.replace(/&#(\d+);/g, (_, code) => String.fromCharCode(code));

/** Each role's grants, as the page of roles shows them. */
export async function rolesOn(jar: BrowserJar): Promise<Record<string, string[]>> {
  const items = (await jar.send('/admin/roles')).text.split('<li>').slice(1);
  return Object.fromEntries(
    items.map((item) => [
      /<strong>(.*?)</.exec(item)![1],
      [...item.matchAll(/<code>(.*?)</g)].map(([, grant]) => unescaped(grant!)),
    ]),
  );
}

/** Sends the form of a role with just these grants typed in. */
export async function saveRole(jar: BrowserJar, name: string, ...grants: string[]) {
  const { text } = await jar.send('/admin/roles');
  const [, path] = new RegExp(`href="([^"]+)" aria-label="Edit ${name}"`).exec(text)!;
  return jar.send(path!, { form: { typed: grants.join('\r\n') } });
}
