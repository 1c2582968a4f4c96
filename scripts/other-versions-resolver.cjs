/* global module */
// For test/records/versions.test.ts: takes each package that it has installed from its own folder.
const { existsSync } = process.getBuiltinModule('node:fs');
const { join } = process.getBuiltinModule('node:path');

module.exports = (specifier, options) => {
  const folder = process.env.OTHER_VERSIONS;
  const [name] =
    /^(?:typeorm|drizzle-orm|kysely|postgres|@prisma\/[^/]+)(?=\/|$)/.exec(specifier) ?? [];
  const isOther = name && existsSync(join(folder, 'node_modules', name));
  return options.defaultResolver(specifier, isOther ? { ...options, basedir: folder } : options);
};
