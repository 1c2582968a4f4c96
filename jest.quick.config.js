import all from './jest.config.js';

/** Under `test/`, the files with a suite that needs more than Node and `npm ci`. */
const NEED_MORE = [
  // A server: Postgres, MariaDB, MongoDB, Redis, OpenLDAP or Samba.
  'authorization/one-tenant.test',
  'factors/instances.test',
  'fields/lists.test',
  'ini/ldap.test',
  'kysely/(queries|sources).test',
  'ldap/(389|active-directory|connections|filters|logins|policies|reasons).test',
  'mongoose/',
  'oidc/logout.test',
  'realms/(ids|recipes|sql-realm).test',
  'records/(adapter-example|enums|lists|queries|transformers).test',
  'redis/',
  'related/(depth|meaning|models|random-rules|sources|traps).test',
  'sample-app/(api|factors|folders|instances|keys|notes|published|roles|storage).test',
  'sessions/syncing-realm.test',
  // A browser or a terminal.
  'cli/command.test',
  'factors/passkey.test',
  'oidc/browser.test',
  'proxies/base-path.test',
  'sample-app/(access-map|account|document-pages|factor-pages|folder-pages|online|pages|role-pages).test',
  // The npm registry.
  'libraries/',
  'records/versions.test',
  'package/(bundle|installed|nest-versions|nest11-sockets|older-peers).test',
];

/** These need nothing more, but take about a minute each. */
const SLOW = [
  '(authorization|sessions)/memory.test',
  'gate/traced-stacks.test',
  'permissions/vocabulary.test',
];

/** `npm test`. */
export default {
  ...all,
  testPathIgnorePatterns: [...NEED_MORE, ...SLOW].map((pattern) => `<rootDir>/test/${pattern}`),
};
