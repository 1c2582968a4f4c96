import type { Refusal } from '../subject/verdict.js';
import { splitPath, type AntPattern, type Path } from './ant-pattern.js';

export interface InvalidRequestOptions {
  /** Lets `;` through in a path. Default: `false`. */
  allowSemicolon?: boolean;
  /** Lets `%2F` through in a path. Default: `false`. */
  allowEncodedSlash?: boolean;
}

const MAX_PATH_LENGTH = 8192;
const MAX_SEGMENTS = 256;

const ABSOLUTE_FORM = /^https?:\/\/(?:[a-z0-9.-]+|\[[0-9a-f:.]+\])(?::\d*)?(?=[/?]|$)/i;
/** With any of these, Express hands the whole target to a parser that trims and rewrites it. */
const REPARSED = /[#\s]/;
/* eslint-disable no-control-regex -- finding control characters is the point */
const CONTROL_OR_BACKSLASH = /[\x00-\x1f\x7f-\x9f\\]/;
/* eslint-enable no-control-regex */
/** Nothing encoded or special, not empty, and with no dot at its start. Most segments are so. */
const PLAIN_SEGMENT = "[\\w~!$&'()*+,=:@-][\\w.~!$&'()*+,=:@-]*";
const PLAIN = new RegExp(`^(?:/${PLAIN_SEGMENT})+$`);
/** Escapes that a client has no need for. Express routes on them as they stand. */
const NEEDLESS_ESCAPE = /%(2[146-9a-e]|3[0-9abd]|4[0-9a-f]|5[0-9af]|6[1-9a-f]|7[0-9ae])/gi;

/**
 * Routers and static servers disagree on what a target means, so nothing is normalised here.
 * A spelling that no honest client sends is refused, and any other is read in every way.
 * The first reading is the plain, decoded one.
 */
export function readTarget(url: string, options: InvalidRequestOptions): Path[] | Refusal {
  if (REPARSED.test(url)) return invalid('holds "#" or white space');
  const local = url.startsWith('/') ? url : withoutOrigin(url);
  if (local === undefined) return invalid('does not begin with "/"');
  const mark = local.indexOf('?');
  const rawPath = mark === -1 ? local : local.slice(0, mark);
  if (rawPath.length > MAX_PATH_LENGTH) return invalid('is longer than the limit of 8 KiB');

  const readings = PLAIN.test(rawPath) ? [splitPath(rawPath)] : readAllWays(rawPath, options);
  if (typeof readings === 'string') return invalid(readings);
  if (readings.some(({ segments }) => segments.length > MAX_SEGMENTS)) {
    return invalid(`has more than the limit of ${MAX_SEGMENTS} segments`);
  }
  return readings;
}

/** Matches URLs that `readTarget` accepts and reads in one way, with a value for each wildcard. */
export function plainUrlsOf({ text, segments }: AntPattern): RegExp | undefined {
  if (!PLAIN.test(text) || segments.length >= MAX_SEGMENTS) return undefined;
  const path = segments.map((segment) => {
    if (segment === '**') return `(?:/${PLAIN_SEGMENT}){1,${MAX_SEGMENTS - segments.length}}`;
    return `/${segment === '*' ? PLAIN_SEGMENT : segment.replace(/\W/g, '\\$&')}`;
  });
  return new RegExp(`^(?=.{0,${MAX_PATH_LENGTH}}$)${path.join('')}(?:\\?[^#\\s]*)?$`);
}

function withoutOrigin(url: string): string | undefined {
  const origin = ABSOLUTE_FORM.exec(url)?.[0];
  if (origin === undefined) return undefined;
  const rest = url.slice(origin.length);
  return rest.startsWith('/') ? rest : `/${rest}`;
}

/** The readings, or what is wrong with the path. */
function readAllWays(rawPath: string, options: InvalidRequestOptions): Path[] | string {
  let decoded: string;
  try {
    decoded = decodeURIComponent(rawPath);
  } catch {
    return 'has a broken escape';
  }
  if (CONTROL_OR_BACKSLASH.test(decoded)) return 'holds a backslash or a control character';
  if (!options.allowSemicolon && decoded.includes(';')) return 'holds a semicolon';
  if (!options.allowEncodedSlash && /%2f/i.test(rawPath)) return 'holds an encoded slash';

  const readings = new Map<string, Path>();
  // Fastify can end the path at a semicolon; a servlet container drops it from each segment.
  for (const spelling of new Set([
    rawPath,
    rawPath.split(';')[0]!,
    rawPath.replace(/;[^/]*/g, ''),
  ])) {
    const whole = decodeURIComponent(spelling);
    if (whole.includes('//')) return 'has an empty segment';
    if (/\/\.\.?(?:\/|$)/.test(whole)) return 'has a dot segment';
    for (const { segments, trailingSlash } of [
      decodeSegments(spelling),
      decodeSegments(spelling.replace(NEEDLESS_ESCAPE, '%25$1')),
      splitPath(whole),
    ]) {
      for (const path of [
        { segments, trailingSlash },
        { segments, trailingSlash: segments.length === 0 },
      ]) {
        readings.set(JSON.stringify(path), path);
      }
    }
  }
  return [...readings.values()];
}

function decodeSegments(rawPath: string): Path {
  const { segments, trailingSlash } = splitPath(rawPath);
  return { segments: segments.map(decodeURIComponent), trailingSlash };
}

function invalid(problem: string): Refusal {
  return { kind: 'invalid-request', reason: `The request path ${problem}.` };
}
