import { createRequire } from 'node:module';
import { availableParallelism } from 'node:os';
import { fileURLToPath } from 'node:url';
import { entryPoints, swcOptions } from './scripts/from-source.js';

const require = createRequire(import.meta.url);
const copyUsedBy = (user, name) => createRequire(require.resolve(user)).resolve(name);

/** Every suite: `npm run test:all`. `jest.quick.config.js` leaves some out. */
export default {
  roots: ['<rootDir>/lib', '<rootDir>/test'],
  testMatch: ['<rootDir>/test/**/*.test.ts'],
  setupFilesAfterEnv: ['<rootDir>/test/support/end-storages.ts'],
  testTimeout: 120_000,
  reporters: ['default', '<rootDir>/scripts/no-skips-reporter.js'],
  // Jest keeps one core free, which on two cores would leave a single worker.
  maxWorkers: Math.max(2, availableParallelism() - 1),
  // Jest never frees an ES module, so one process would run out of heap over the whole suite.
  workerIdleMemoryLimit: '1GB',
  extensionsToTreatAsEsm: ['.ts'],
  transform: { '\\.ts$': ['@swc/jest', swcOptions] },
  resolver: process.env.OTHER_VERSIONS && '<rootDir>/scripts/other-versions-resolver.cjs',
  moduleNameMapper: {
    ...Object.fromEntries([...entryPoints].map(([name, url]) => [`^${name}$`, fileURLToPath(url)])),
    '^(\\.\\.?/.*)\\.js$': ['$1.js', '$1.ts'],
    // Fastify's plugins require() ESM-only versions of these two, which jest cannot do on Node 20.
    // A test that depends on how a URL is read runs its app through test/support/spawn-fixture.ts.
    '^path-to-regexp$': copyUsedBy('@nestjs/core', 'path-to-regexp'),
    '^content-disposition$': copyUsedBy('express', 'content-disposition'),
  },
};
