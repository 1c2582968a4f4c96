/** One way to read a request's path. */
export interface Path {
  /** Decoded, and never empty. */
  readonly segments: readonly string[];
  readonly trailingSlash: boolean;
}

const SLASH = 47;

/** By hand, since `split` is several times slower on a string that is seen only once. */
export function splitPath(path: string): Path {
  const segments: string[] = [];
  for (let start = 1; start < path.length;) {
    const slash = path.indexOf('/', start);
    const end = slash === -1 ? path.length : slash;
    segments.push(path.slice(start, end));
    start = end + 1;
  }
  return { segments, trailingSlash: path.charCodeAt(path.length - 1) === SLASH };
}

/** `?` is one character, `*` any number within a segment, and `**` any number of segments. */
export class AntPattern implements Path {
  readonly segments: readonly string[];
  readonly trailingSlash: boolean;
  private readonly spansSegments: boolean;

  constructor(readonly text: string) {
    ({ segments: this.segments, trailingSlash: this.trailingSlash } = splitPath(text));
    this.spansSegments = this.segments.includes('**');
  }

  matches({ segments, trailingSlash }: Path): boolean {
    if (this.spansSegments || this.trailingSlash === trailingSlash) {
      if (matchesWithStars(this.segments, segments, '**', matchesSegment)) return true;
    }
    // As in Shiro, a last "*" also matches the nothing that follows a trailing slash.
    return (
      trailingSlash &&
      !this.spansSegments &&
      this.segments.at(-1) === '*' &&
      matchesWithStars(this.segments.slice(0, -1), segments, '**', matchesSegment)
    );
  }
}

/** Whether `wide` matches every path that `narrow` does. A `false` may be over-careful. */
export function covers(wide: AntPattern, narrow: AntPattern): boolean {
  if (wide.trailingSlash !== narrow.trailingSlash && !wide.segments.includes('**')) return false;
  return matchesWithStars(wide.segments, narrow.segments, '**', (glob, segment) => {
    if (segment === '**') return false;
    return (
      glob === segment ||
      matchesWithStars(glob, segment, '*', (a, b) => a === b || (a === '?' && b !== '*'))
    );
  });
}

export function isGlob(segment: string): boolean {
  return segment.includes('*') || segment.includes('?');
}

export function matchesSegment(glob: string, segment: string): boolean {
  return glob === segment || glob === '*' || matchesWithStars(glob, segment, '*', matchesCharacter);
}

function matchesCharacter(wanted: string, character: string): boolean {
  return wanted === character || wanted === '?';
}

/** Only ever retries from the latest star, so no input can make it blow up. */
function matchesWithStars(
  pattern: ArrayLike<string>,
  items: ArrayLike<string>,
  star: string,
  matchesOne: (wanted: string, item: string) => boolean,
): boolean {
  let at = 0;
  let afterStar = -1;
  let retryFrom = 0;
  for (let index = 0; index < items.length;) {
    if (at < pattern.length && pattern[at] === star) {
      afterStar = ++at;
      if (at === pattern.length) return true;
      retryFrom = index;
    } else if (at < pattern.length && matchesOne(pattern[at]!, items[index]!)) {
      at++;
      index++;
    } else if (afterStar === -1) {
      return false;
    } else {
      at = afterStar;
      index = ++retryFrom;
    }
  }
  while (at < pattern.length && pattern[at] === star) at++;
  return at === pattern.length;
}

/** Drops case one character at a time, so that the length, and with it each `?`, stays put. */
export function foldCase(text: string): string {
  for (let index = 0; index < text.length; index++) {
    const code = text.charCodeAt(index);
    if (code > 127 || (code >= 65 && code <= 90))
      return text.replace(/[A-Z\u0080-\uffff]/g, foldCharacter);
  }
  return text;
}

function foldCharacter(character: string): string {
  const folded = character.toUpperCase().toLowerCase();
  return folded.length === 1 ? folded : character;
}
