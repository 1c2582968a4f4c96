import { AntPattern, foldCase, splitPath, type Path } from './ant-pattern.js';
import { plainUrlsOf } from './request-target.js';

/** One method and path that a controller answers. */
export interface Route {
  /** An HTTP method, or `ALL`. */
  readonly method: string;
  /** As Nest registers it: prefix and version included. */
  readonly path: string;
  /** Matches all that the route does. After a wildcard or an optional part, it matches more. */
  readonly pattern: AntPattern;
  /** Its path as a middleware's would be read. */
  readonly mount: readonly string[];
  /** Matches the URLs that spell the route as it is written, and can be read in one way only. */
  readonly plainUrls: RegExp | undefined;
}

const PARAMETER = /^:[\p{ID_Continue}$]+$/u;
/** Such as "*path", "{*path}", "{:id}" and "(.*)". */
const WILDCARD = /^(?:\{?\*[\p{ID_Continue}$]*\}?|\{:[\p{ID_Continue}$]+\}|\(\.\*\))$/u;

export function toRoute(method: string, path: string): Route {
  const pattern = patternOf(path);
  return { method, path, pattern, mount: mountOf(path), plainUrls: plainUrlsOf(pattern) };
}

export function patternOf(routePath: string): AntPattern {
  const segments: string[] = [];
  // "/files{/:name}" is "/files" and then an optional part.
  for (const segment of splitPath(routePath.replaceAll('{/', '/{')).segments) {
    if (/[*{}(?]/.test(segment)) return new AntPattern(`/${[...segments, '**'].join('/')}`);
    segments.push(/[:\\]/.test(segment) ? '*' : decodeOrKeep(segment));
  }
  return new AntPattern(`/${segments.join('/')}`);
}

/**
 * The segments of a middleware's path, with "*" for a parameter and a last "**" for a wildcard. One
 * that mixes those with fixed text, as "@:name" does, loses only their names. Nest marks an
 * exact path with a "$".
 */
export function mountOf(path: string): readonly string[] {
  const spelt = path
    .replace(/^\/?/, '/')
    .replace(/\$$/, '')
    // "{:lang/}docs" covers all that "docs" does.
    .replace(/\{[^{}]*\/\}/g, '')
    .replaceAll('{/', '/{');
  const { segments } = splitPath(spelt);
  return segments.map((segment, at) => {
    if (PARAMETER.test(segment)) return '*';
    const isRest = segments.slice(at).every((each) => PARAMETER.test(each) || WILDCARD.test(each));
    if (isRest) return '**';
    return segment
      .replace(/\*[\p{ID_Continue}$*]*/gu, '*rest')
      .replace(/:[\p{ID_Continue}$]+/gu, ':')
      .replace(/(?:%\w\w)+/g, decodeOrKeep);
  });
}

/** Whether a segment of a route's pattern is a parameter or wildcard. */
export function isOpen(segment: string): boolean {
  return segment === '*' || segment === '**';
}

export function answersMethod(route: Pick<Route, 'method'>, method: string): boolean {
  return (
    route.method === method ||
    route.method === 'ALL' ||
    (route.method === 'GET' && method === 'HEAD')
  );
}

/** The path with the route's own spelling of its fixed segments, or `undefined` if it is another route's. */
export function respell(path: Path, { pattern }: Route): Path | undefined {
  let { segments } = path;
  for (let index = 0; index < pattern.segments.length; index++) {
    const fixed = pattern.segments[index]!;
    const given = segments[index];
    if (fixed === '**') break;
    if (given === undefined) return undefined;
    if (fixed === '*' || fixed === given) continue;
    if (foldCase(decodeOrKeep(given)) !== foldCase(fixed)) return undefined;
    segments = segments.with(index, fixed);
  }
  const trailingSlash = segments.length === 0;
  return segments === path.segments && trailingSlash === path.trailingSlash
    ? path
    : { segments, trailingSlash };
}

function decodeOrKeep(segment: string): string {
  try {
    return decodeURIComponent(segment);
  } catch {
    return segment;
  }
}
