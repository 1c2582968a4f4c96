import { mkdirSync, mkdtempSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, expect, it } from '@jest/globals';
import { checkout, INSTALL_TIMEOUT, remove, run } from '../package/install.js';
import { findBinary } from '../support/find-binary.js';
import { NEEDS_MONGODB } from '../support/mongodb.js';
import { describeIf } from '../support/system.js';

const folders: string[] = [];
afterAll(() => folders.forEach(remove));

/** Runs these suites with that version in the place of the checkout's. */
async function runWith(version: string, suites: string[]): Promise<string> {
  mkdirSync(join(checkout, 'build'), { recursive: true });
  const folder = mkdtempSync(join(checkout, 'build/versions-'));
  folders.push(folder);
  writeFileSync(join(folder, 'package.json'), '{}');
  const flags = ['--ignore-scripts', '--prefer-offline', '--no-audit'];
  await run('npm', ['install', ...flags, `mongoose@${version}`], folder);
  const moduleNameMapper = { '^mongoose$': join(folder, 'node_modules/mongoose') };
  const config = join(folder, 'jest.config.mjs');
  writeFileSync(
    config,
    `import all from '../../jest.config.js';
    const moduleNameMapper = { ...all.moduleNameMapper, ...${JSON.stringify(moduleNameMapper)} };
    export default { ...all, rootDir: '../..', moduleNameMapper };`,
  );
  const paths = suites.map((name) => `test/mongoose/${name}`);
  const jest = ['run', '--silent', 'test:all', '--', '--config', config, '--runInBand', '--json'];
  return run('npm', [...jest, ...paths], checkout);
}

describeIf(findBinary('mongod') !== undefined, NEEDS_MONGODB)('Other versions of Mongoose', () => {
  it(
    'the lowest passes the suites',
    async () => {
      const result = JSON.parse(
        await runWith('8.10.0', ['app', 'documents', 'filters', 'meaning', 'sources']),
      );
      expect([result.success, result.numPassedTests > 100]).toEqual([true, true]);
    },
    INSTALL_TIMEOUT,
  );

  it(
    'an older one is refused at the import',
    () => expect(runWith('8.9.5', ['app'])).rejects.toThrow('this app has 8.9.5'),
    INSTALL_TIMEOUT,
  );
});
