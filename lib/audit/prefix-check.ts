import { covers } from '../chains/ant-pattern.js';
import type { ChainTable } from '../chains/chain-table.js';
import { isOpen, patternOf } from '../chains/route.js';
import type { AntPattern } from '../chains/ant-pattern.js';
import { ConfigurationError, quote } from '../errors.js';
import { describeRoute, rulesMetBy, type RouteRule } from './route-rules.js';

/** A rule written without the global prefix or the version looks right, and protects nothing. */
export function checkPrefixes(routeRules: readonly RouteRule[], rules: ChainTable): void {
  const met = rulesMetBy(routeRules);
  for (const routeRule of routeRules) {
    const { route, method, chain } = routeRule;
    if (chain && chain.pattern.text !== '/**') continue;
    for (const shortPath of route.shortPaths) {
      const short = patternOf(shortPath);
      // "/:slug" would overlap every rule, whatever that was written for.
      const beginsOpen = isOpen(short.segments[0] ?? '');
      const missed = rules.overlapping(short).find(
        (rule) =>
          rule.protects &&
          rule.methods?.has(method) !== false &&
          (covers(rule.pattern, short)
            ? !covers(rule.pattern, route.pattern)
            : // It matches only some values of a parameter, so it may well be another route's rule.
              !beginsOpen && !met.has(rule)),
      );
      if (!missed) continue;
      const full = withMissingSegments(missed.pattern, short, route.pattern);
      throw new ConfigurationError(
        `Chain ${quote(missed.key)} misses ${describeRoute(routeRule)}, because patterns match the whole path, global prefix and version included. Write ${quote(missed.key.replace(missed.pattern.text, () => full))}. If the rule is for files, keep it and add that one too.`,
      );
    }
  }
}

/** Puts what `short` lacks of `full` into the rule, behind the part of the prefix that it has. */
function withMissingSegments(rule: AntPattern, short: AntPattern, full: AntPattern): string {
  const kept = full.segments.findIndex((segment, index) => segment !== short.segments[index]);
  const missing = full.segments.slice(kept, kept + full.segments.length - short.segments.length);
  return `/${rule.segments.toSpliced(kept, 0, ...missing).join('/')}`;
}
