import { bareName } from '../foundation/bare-name.js';

// A placeholder can name a type or an action, and the handler may take `Docs` for `doc`. No grant
// for `doc` covers that spelling, but `*` does. So a limit holds in these spellings too.

/** The bare names of a record type, in the singular and the plural. */
export function namesOfType(name: string): ReadonlySet<string> {
  const bare = bareName(name);
  const plurals = [`${bare}s`, `${bare}es`, bare.replace(/y$/, 'ies')];
  const singulars = [/(?<=.)s$/, /(?<=.)es$/].map((end) => bare.replace(end, ''));
  return new Set([bare, ...plurals, ...singulars, bare.replace(/ies$/, 'y')]);
}
