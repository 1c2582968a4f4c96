import { mkdirSync, mkdtempSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, expect, it } from '@jest/globals';
import { checkout, INSTALL_TIMEOUT, pack, remove, run } from '../package/install.js';
import { refuseInQuickRun } from '../support/system.js';

const PRISMA = [
  'prisma',
  ...['client', 'adapter-pg', 'adapter-mariadb', 'adapter-libsql'].map((name) => `@prisma/${name}`),
];
const folders: string[] = [];
afterAll(() => folders.forEach(remove));

/** Under the checkout, so that these packages find the drivers that it has. */
async function install(...packages: string[]): Promise<string> {
  refuseInQuickRun('the npm registry');
  mkdirSync(join(checkout, 'build'), { recursive: true });
  const folder = mkdtempSync(join(checkout, 'build/versions-'));
  folders.push(folder);
  writeFileSync(join(folder, 'package.json'), '{ "type": "module" }');
  const flags = ['--legacy-peer-deps', '--ignore-scripts', '--prefer-offline', '--no-audit'];
  await run('npm', ['install', ...flags, ...packages], folder);
  return folder;
}

// The checkout has the newest TypeORM, Prisma client and stable Drizzle, and Kysely 0.28, on which these suites run too.
it.each([
  [
    'lowest',
    [
      'typeorm@0.3.23',
      'drizzle-orm@0.28.3',
      'kysely@0.27.0',
      'postgres@3.4.0',
      ...PRISMA.map((name) => `${name}@6.16.1`),
    ],
  ],
  ['newest', ['drizzle-orm@1.0.0-rc.6', 'kysely@0.29.10', 'postgres@4.4.0']],
])(
  "the adapters' suites pass on the %s versions",
  async (_, packages) => {
    const setting = `OTHER_VERSIONS=${await install(...packages)}`;
    const suites = ['lists', 'queries', 'columns', 'entity-guess', 'enums', 'transformers'].map(
      (name) => `test/records/${name}`,
    );
    suites.push(
      'test/related/meaning',
      'test/related/sources',
      'test/kysely/queries',
      'test/kysely/sources',
    );
    const jest = ['npm', 'run', '--silent', 'test:all', '--', '--runInBand', '--json', ...suites];
    const { success, numPassedTests } = JSON.parse(
      await run('env', [setting, 'RUNS=4', ...jest], checkout),
    );
    expect([success, numPassedTests > 100]).toEqual([true, true]);
  },
  INSTALL_TIMEOUT,
);

it(
  'an older TypeORM, Drizzle or Kysely is refused at the import, from either kind of module',
  async () => {
    const folder = await install(
      'typeorm@0.3.22',
      'drizzle-orm@0.28.2',
      'kysely@0.26.3',
      (await pack()).tarball,
    );
    for (const [name, message] of [
      ['typeorm', 'needs TypeORM 0.3.23 or later'],
      ['drizzle', 'this app has 0.28.2'],
      ['kysely', 'needs Kysely 0.27 or later'],
    ])
      for (const load of ['import', 'require'])
        await expect(
          run('node', ['-e', `${load}('nestjs-shiro/${name}')`], folder),
        ).rejects.toThrow(message);
  },
  INSTALL_TIMEOUT,
);
