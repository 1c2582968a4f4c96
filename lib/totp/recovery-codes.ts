import { hash, randomInt } from 'node:crypto';

/** Users' tables hold these hashes, so a change needs a new version. */
const FORMAT = 'shiro_recovery_1.';
/** Crockford's base 32, which has no two characters that look alike. */
const ALPHABET = '0123456789abcdefghjkmnpqrstvwxyz';
/** That makes 120 random bits, which need neither a salt nor a slow hash. */
const LENGTH = 24;
const COUNT = 10;
const WELL_FORMED = new RegExp(`^[${ALPHABET}]{${LENGTH}}$`);

/** Ten codes that work once each. Show `codes` to the user once, and store `hashes`. */
export function createRecoveryCodes(): { codes: string[]; hashes: string[] } {
  const codes = Array.from({ length: COUNT }, () =>
    Array.from({ length: LENGTH }, () => ALPHABET[randomInt(ALPHABET.length)])
      .join('')
      .replace(/.{4}(?!$)/g, '$&-'),
  );
  return { codes, hashes: codes.map((code) => hashOfCode(code)!) };
}

/** It overlooks the slips of someone who types from paper. `undefined` for what can be no code. */
export function hashOfCode(typed: string): string | undefined {
  const code = typed.toLowerCase().replace(/[\s-]/g, '').replace(/o/g, '0').replace(/[il]/g, '1');
  return WELL_FORMED.test(code) ? FORMAT + hash('sha256', code, 'hex') : undefined;
}
