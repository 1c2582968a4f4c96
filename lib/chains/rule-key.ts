import { ConfigurationError, quote } from '../errors.js';
import { parseMethods } from '../filters/methods.js';
import { AntPattern } from './ant-pattern.js';

export interface RuleKey {
  /** `undefined`: every method. */
  readonly methods: ReadonlySet<string> | undefined;
  readonly pattern: AntPattern;
}

/** Reads `/admin/**` or `POST,PUT /users/**`. */
export function parseRuleKey(key: string): RuleKey {
  const trimmed = key.trim();
  const [, methods, pattern = trimmed] = /^([a-z][a-z\s,-]*)\s(\S.*)$/is.exec(trimmed) ?? [];
  checkPattern(pattern);
  return {
    methods: methods === undefined ? undefined : parseMethods(methods.split(',')),
    pattern: new AntPattern(pattern),
  };
}

/** Each of these would match no request, and so would protect nothing. */
function checkPattern(pattern: string): void {
  const fail = (problem: string, better?: string): never => {
    const fix = better === undefined ? '' : ` Write ${quote(better)}.`;
    throw new ConfigurationError(`The pattern ${problem}.${fix}`);
  };
  if (!pattern.startsWith('/')) fail('must begin with "/"', toAntSyntax(`/${pattern}`));
  if (toAntSyntax(pattern) !== pattern) {
    fail('is in the syntax of Nest routes, but chains take Ant patterns', toAntSyntax(pattern));
  }
  if (/[{}]/.test(pattern)) fail('has braces, which Ant patterns lack. Use "*", "**" or two rules');
  if (pattern.includes('//')) fail('has an empty segment', pattern.replace(/\/+/g, '/'));
  if (/\/\.\.?(?:\/|$)/.test(pattern))
    fail('has a dot segment, which no request may have. Remove it');
  if (/[\\#\p{Cc}]/u.test(pattern)) fail('has a backslash, "#" or a control character. Remove it');
  if (/\?[^/]*=/.test(pattern))
    fail('has a query, but only the path is matched', pattern.split('?')[0]);
  if (/%[0-9a-f]{2}/i.test(pattern)) {
    fail('has an escape, but paths are matched decoded. Write the character itself');
  }
}

function toAntSyntax(pattern: string): string {
  return pattern
    .replace(/\/?\{\/?\*\w*\}|\/\(\.\*\)|\/\*(?:path|splat|wildcard|rest)$/g, '/**')
    .replace(/\{\/:\w+\}/g, '/**')
    .replace(/(?<=[/.-]):[a-z_$]\w*(?:\([^/]*\))?\??|\{\w+\}/gi, '*');
}
