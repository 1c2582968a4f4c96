// In jest's sandbox, each use of a global takes longer than hashing a whole text.
const { imul } = Math;

/** For picking a place in a table, and never for security. Equal hashes do not make texts equal. */
export function hashText(seed: number, text: string, start: number, end: number): number {
  let hash = seed;
  for (let index = start; index < end; index++) {
    hash = imul(hash ^ text.charCodeAt(index), 0x2c1b3c6d);
    hash ^= hash >>> 15;
  }
  return hash;
}
