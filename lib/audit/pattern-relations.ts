import type { AntPattern } from '../chains/ant-pattern.js';

/** Whether some path matches both, case and trailing slashes aside. */
export function overlaps(a: AntPattern, b: AntPattern): boolean {
  const isRootGlob = (x: AntPattern, y: AntPattern): boolean => x.text === '/*' && y.text === '/';
  return (
    isRootGlob(a, b) ||
    isRootGlob(b, a) ||
    intersects(a.segments, b.segments, '**', segmentsOverlap)
  );
}

function segmentsOverlap(a: string, b: string): boolean {
  if (a === b || a === '*' || b === '*') return true;
  return intersects(
    a.toLowerCase(),
    b.toLowerCase(),
    '*',
    (x, y) => x === y || x === '?' || y === '?',
  );
}

/** `row[j]` says whether what has been read of `a` and the first `j` items of `b` can be one text. */
function intersects(
  a: ArrayLike<string>,
  b: ArrayLike<string>,
  star: string,
  agree: (x: string, y: string) => boolean,
): boolean {
  let row: boolean[] = [];
  for (let i = 0; i <= a.length; i++) {
    const next: boolean[] = [];
    for (let j = 0; j <= b.length; j++) {
      next[j] =
        (i === 0 && j === 0) ||
        (i > 0 && row[j]! && (a[i - 1] === star || b[j] === star)) ||
        (j > 0 && next[j - 1]! && (b[j - 1] === star || a[i] === star)) ||
        (i > 0 && j > 0 && row[j - 1]! && agree(a[i - 1]!, b[j - 1]!));
    }
    if (!next.includes(true)) return false;
    row = next;
  }
  return row[b.length]!;
}
