import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const root = (path: string) => fileURLToPath(new URL(`../../${path}`, import.meta.url));

/** Runs the block of a page that exports `name`. `declared` has what the block only declares. */
export async function importExample(page: string, name: string, declared: object = {}) {
  const blocks = [...readFileSync(root(`docs/${page}`), 'utf8').matchAll(/^```ts\n(.*?)^```/gms)];
  const [, code] = blocks.find(([, each]) => new RegExp(`export \\w+ ${name}\\b`).test(each))!;
  mkdirSync(root('build'), { recursive: true });
  const folder = mkdtempSync(root('build/example-'));
  writeFileSync(join(folder, 'example.ts'), code);
  Object.assign(globalThis, declared);
  return import(join(folder, 'example.ts')).finally(() => rmSync(folder, { recursive: true }));
}
