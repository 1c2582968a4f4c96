// An ESLint rule that keeps the imports of lib/ pointing one way.
import { existsSync, readFileSync } from 'node:fs';
import { isBuiltin } from 'node:module';
import { dirname, relative, resolve, sep } from 'node:path';
import { fileURLToPath } from 'node:url';

/** Each may import only what stands before it. Other files at the top of lib/ come last. */
const ROWS = [
  ['errors', 'foundation', 'conditions', 'permissions'],
  ['overload', 'identity', 'passwords', 'realms', 'sessions'],
  ['authorization', 'related', 'fields', 'records', 'catalogue', 'authentication', 'subject'],
  ['filters', 'chains', 'decorators'],
  ['logins', 'transports', 'gate', 'enforcement', 'audit'],
  [
    ...['options', 'realm-hooks', 'ldap', 'ini', 'module', 'shiro.module'],
    ...['cli', 'jwt', 'oidc', 'totp', 'redis', 'swagger', 'testing', 'adapter'],
  ],
  ['sql', 'typeorm', 'prisma', 'drizzle', 'kysely', 'mongoose'],
];
const ORDER = ROWS.flat();
const FRAMEWORK_FREE_ROWS = 3;
const WIRING_ROW = 6;
const ADAPTER_ROW = 7;
/** These use the contract that anyone can use, and helpers that know nothing of the module. */
const REALMS = ['ldap', 'jwt', 'oidc', 'totp'];
const OPEN_TO_REALMS =
  /^(realm-hooks\/index|errors|foundation\/(?!reporter\.).*|overload\/(deadline|fair-queue))\.ts$/;
const NEST_OR_HTTP =
  /^(@nestjs|@fastify|express|fastify|cookie|graphql|socket\.io|ws|(node:)?http[s2]?)(\/|$)/;
const LIB = fileURLToPath(new URL('../lib', import.meta.url));

/** `row` counts from 1, and is 0 for what has none. */
function placeOf(file) {
  const [first, ...rest] = relative(LIB, file).split(sep);
  const name = first.replace(/\.[jt]s$/, '');
  const isWiringFile = rest.length === 0 && name !== 'errors';
  return {
    name,
    rank: ORDER.includes(name) ? ORDER.indexOf(name) : ORDER.length,
    row: isWiringFile ? WIRING_ROW : ROWS.findIndex((row) => row.includes(name)) + 1,
  };
}

const sourceOf = (specifier, file) => resolve(dirname(file), specifier).replace(/\.js$/, '.ts');

/** Imports of types count too: they make a circle as hard to read as any other. */
function circleThrough(specifier, file) {
  const routes = new Map([[sourceOf(specifier, file), [file]]]);
  for (const [each, before] of routes) {
    const route = [...before, each];
    if (each === file) {
      return `These import each other: ${route.map((step) => relative(LIB, step)).join(' → ')}.`;
    }
    // Other folders cannot lead back here, or the order above is broken.
    if (placeOf(each).name !== placeOf(file).name || !existsSync(each)) continue;
    for (const [, next] of readFileSync(each, 'utf8').matchAll(
      /(?:from |import[ (])'(\.[^']*)'/g,
    )) {
      if (!routes.has(sourceOf(next, each))) routes.set(sourceOf(next, each), route);
    }
  }
  return undefined;
}

function problemWith(specifier, file) {
  const from = placeOf(file);
  if (specifier.startsWith('.')) {
    const to = placeOf(resolve(dirname(file), specifier));
    if (to.row === 0) return `"${specifier}" is in no layer of lib/.`;
    const isPublic = sourceOf(specifier, file) === resolve(LIB, 'adapter/index.ts');
    if (from.row === ADAPTER_ROW && to.row !== ADAPTER_ROW && !isPublic) {
      return `"${from.name}" is an adapter like anyone's, so it must import from "../adapter/index.js" alone.`;
    }
    const target = relative(LIB, sourceOf(specifier, file)).replaceAll(sep, '/');
    if (REALMS.includes(from.name) && !REALMS.includes(to.name) && !OPEN_TO_REALMS.test(target)) {
      return `"${from.name}" is a realm like anyone's, so it must import from "../realm-hooks/index.js" and plain helpers alone.`;
    }
    if (to.rank <= from.rank) return circleThrough(specifier, file);
    if (to.row === from.row) {
      return `"${from.name}" must not import from "${to.name}", which comes after it in row ${to.row}.`;
    }
    return `"${from.name}" (row ${from.row}) must not import from "${to.name}" (row ${to.row}). Move what both need to the earlier row.`;
  }
  if (/^nestjs-shiro(\/|$)/.test(specifier)) return 'Inside lib/, import by relative path.';
  if (from.row <= FRAMEWORK_FREE_ROWS && NEST_OR_HTTP.test(specifier)) {
    return `"${from.name}" knows nothing of Nest or HTTP, so it must not import "${specifier}".`;
  }
  if (from.row === 1 && (isBuiltin(specifier) || specifier.startsWith('node:'))) {
    return `"${from.name}" also runs in a browser, so it must not import "${specifier}".`;
  }
  return undefined;
}

export const layerRule = {
  meta: { type: 'problem', schema: [] },
  create(context) {
    const { name, row } = placeOf(context.filename);
    if (row === 0) {
      const message = `Give lib/${name}/ a row in scripts/layer-rule.js.`;
      return { Program: (node) => context.report({ node, message }) };
    }
    const check = (node) => {
      const specifier = node?.value ?? node?.quasis?.[0].value.cooked;
      const message = typeof specifier === 'string' && problemWith(specifier, context.filename);
      if (message) context.report({ node, message });
    };
    return {
      'ImportDeclaration, ImportExpression, ExportAllDeclaration, ExportNamedDeclaration, TSImportType':
        (node) => check(node.source),
      TSExternalModuleReference: (node) => check(node.expression),
      'CallExpression[callee.name="require"]': (node) => check(node.arguments[0]),
    };
  },
};
