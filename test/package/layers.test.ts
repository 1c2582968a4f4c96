import { fileURLToPath } from 'node:url';
import { beforeAll, describe, expect, it } from '@jest/globals';
import { checkout, run } from './install.js';

const refused = [
  ['lib/permissions/a.ts', `import '../realms/realm.js';`, /"permissions" \(row 1\).*"realms"/],
  ['lib/errors.ts', `export * from './index.js';`, /row 1.*row 6/],
  ['lib/realms/a.ts', `import type { A } from '../subject/a.js';`, /row 2.*row 3/],
  ['lib/subject/a.ts', `export { a } from '../chains/a.js';`, /row 3.*row 4/],
  ['lib/filters/deep/a.ts', `await import('../../transports/a.js');`, /row 4.*row 5/],
  ['lib/audit/a.ts', `export type A = import('../shiro.module.js').A;`, /row 5.*row 6/],
  ['lib/audit/a.ts', `import '../audit/../jwt/index.js';`, /row 5.*row 6/],
  ['lib/realms/a.ts', `import 'nestjs-shiro';`, /relative path/],
  ['lib/realms/a.ts', `import '../../test/a.js';`, /no layer/],
  ['lib/subject/a.ts', `import '@nestjs/common';`, /Nest or HTTP/],
  ['lib/sessions/a.ts', `import 'node:http';`, /Nest or HTTP/],
  ['lib/authentication/a.ts', `import type { Request } from 'express';`, /Nest or HTTP/],
  ['lib/foundation/a.ts', `import 'node:util';`, /browser/],
  ['lib/permissions/a.ts', `import 'crypto';`, /browser/],
  ['lib/filters/a.ts', `import '../chains/chain.js';`, /"filters".*"chains", which comes after/],
  ['lib/ini/a.ts', `import type { A } from '../module/a.js';`, /"ini".*"module", which comes/],
  [
    'lib/subject/subject-state.ts',
    `import type { Subject } from './subject.js';`,
    /import each other: subject\/subject-state.ts → subject\/subject.ts → subject\/subject-state/,
  ],
  ['lib/chains/ant-pattern.ts', `import './chain.js';`, /chain.ts → chains\/rule-key.ts → /],
  ['lib/sql/a.ts', `import '../conditions/condition-tree.js';`, /adapter\/index.js" alone/],
  ['lib/prisma/a.ts', `import '../adapter/fold-condition.js';`, /adapter\/index.js" alone/],
  ['lib/drizzle/a.ts', `import type { A } from '../errors.js';`, /adapter\/index.js" alone/],
  ['lib/kysely/a.ts', `import '../records/permits.js';`, /adapter\/index.js" alone/],
  ['lib/mongoose/a.ts', `import '../conditions/fold.js';`, /adapter\/index.js" alone/],
  ['lib/typeorm/a.ts', `import '../index.js';`, /adapter\/index.js" alone/],
  ['lib/oidc/a.ts', `import '../filters/http-request.js';`, /realm-hooks\/index.js" and plain/],
  ['lib/ldap/a.ts', `import type { Realm } from '../realms/realm.js';`, /realm-hooks\/index.js"/],
  ['lib/jwt/a.ts', `import '../overload/limited-log.js';`, /realm-hooks\/index.js"/],
  ['lib/totp/a.ts', `await import('../foundation/reporter.js');`, /realm-hooks\/index.js"/],
  ['lib/totp/a.ts', `import '../foundation/../sessions/sessions.js';`, /realm-hooks\/index.js"/],
  ['lib/utils/a.ts', `export {};`, /Give lib\/utils\/ a row/],
] as const;

const allowed = [
  ['lib/permissions/a.ts', `import '../errors.js'; import '../foundation/a.js';`],
  ['lib/realms/a.ts', `import '../passwords/a.js'; import 'node:crypto';`],
  ['lib/decorators/a.ts', `import '../subject/a.js'; import '@nestjs/common';`],
  ['lib/index.ts', `import './module/a.js'; import './enforcement/a.js';`],
  ['lib/typeorm/a.ts', `import '../adapter/index.js'; import '../sql/a.js';`],
  [
    'lib/oidc/a.ts',
    `import '../realm-hooks/index.js'; import '../jwt/a.js'; import '../errors.js';`,
  ],
  ['lib/testing/a.ts', `import '../shiro.module.js';`],
] as const;

describe("the project's ESLint configuration", () => {
  let problems: Record<string, string[]>;

  beforeAll(async () => {
    const samples = [...refused, ...allowed].map(([file, code]) => [file, code]);
    const script = fileURLToPath(new URL('./lint-samples.js', import.meta.url));
    problems = JSON.parse(await run(process.execPath, [script, JSON.stringify(samples)], checkout));
  });

  it.each(refused)('refuses in %s: %s', (file, code, message) => {
    expect(problems[file + code]).toEqual([expect.stringMatching(message)]);
  });

  it.each(allowed)('allows in %s: %s', (file, code) => {
    expect(problems[file + code]).toEqual([]);
  });
});
