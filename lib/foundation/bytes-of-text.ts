const HEADER_BYTES = 40;
const BEYOND_LATIN_1 = /[^\0-\xff]/;

/** About the memory of a string. With one character beyond Latin-1, all of them take two bytes. */
export function bytesOfText(text: string): number {
  return HEADER_BYTES + text.length * (BEYOND_LATIN_1.test(text) ? 2 : 1);
}
