import * as otpauth from 'otpauth';
import { ConfigurationError } from '../errors.js';
import { describeValue, isText, must, shape } from '../foundation/option-checks.js';

/** The 160 bits that RFC 4226 recommends. */
const BYTES = 20;
/** Some older systems have handed out secrets of 80 bits. */
const MIN_BYTES = 10;
const MIN_DIGITS = 6;
/** The steps before and after the present one that count too, for slow typists and wrong clocks. */
const WINDOW = 1;

const checkNames = shape(
  {
    // In an authenticator app, a colon divides the issuer from the account.
    issuer: must('a name with no ":"', (value) => isText(value) && !value.includes(':')),
    account: must('a non-empty string', isText),
  },
  ['issuer', 'account'],
);

/** otpauth exports its version. The peer range is open, so that no app's install is blocked. */
export function checkOtpauthVersion(user: string): void {
  if (/^9\./.test(otpauth.version)) return;
  throw new ConfigurationError(
    `${user} needs otpauth 9, and this app has ${otpauth.version}. Run "npm install otpauth@9".`,
  );
}

/**
 * Store `secret`, and show `uri` to the user as a QR code. `issuer` and `account` are what their
 * authenticator app will call it, such as the name of your product and their email address.
 */
export function createTotpSecret(names: { issuer: string; account: string }): {
  secret: string;
  uri: string;
} {
  checkOtpauthVersion('createTotpSecret');
  checkNames(names, 'createTotpSecret');
  const secret = new otpauth.Secret({ size: BYTES });
  const uri = new otpauth.TOTP({ issuer: names.issuer, label: names.account, secret }).toString();
  return { secret: secret.base32, uri };
}

/**
 * For confirming a new secret: the step of the code if it is right, and else `undefined`. Store that step
 * as used. This proves no factor and counts no guess, so check a login's code by `subject.verify`.
 */
export function confirmTotpSecret(secret: string, code: string): number | undefined {
  checkOtpauthVersion('confirmTotpSecret');
  return stepOf(readSecret(secret, 'confirmTotpSecret was given'), code);
}

/** @internal */
export function stepOf(totp: otpauth.TOTP, typed: unknown): number | undefined {
  const token = typeof typed === 'string' ? typed.replace(/\s/g, '') : '';
  // Early versions of otpauth 9 throw for characters of more than one byte.
  if (!/^\d+$/.test(token)) return undefined;
  const timestamp = Date.now();
  const drift = totp.validate({ token, timestamp, window: WINDOW });
  return drift === null ? undefined : Math.floor(timestamp / 1000 / totp.period) + drift;
}

/**
 * Reads a secret in base 32, or an `otpauth://` URI that may have other settings. `source` begins the error.
 * @internal
 */
export function readSecret(given: unknown, source: string): otpauth.TOTP {
  const wrong = (what: string): Error =>
    new ConfigurationError(
      `${source} ${what}. Give the "secret" of createTotpSecret, or an otpauth://totp/ URI.`,
    );
  if (typeof given !== 'string') throw wrong(describeValue(given));
  const totp = parse(given);
  if (!(totp instanceof otpauth.TOTP)) throw wrong('a text that is neither base 32 nor such a URI');
  if (totp.secret.buffer.byteLength < MIN_BYTES || totp.digits < MIN_DIGITS)
    throw wrong(`a secret of under ${8 * MIN_BYTES} bits, or for under ${MIN_DIGITS} digits`);
  return totp;
}

function parse(text: string): unknown {
  try {
    return text.startsWith('otpauth:')
      ? otpauth.URI.parse(text)
      : new otpauth.TOTP({ secret: otpauth.Secret.fromBase32(text) });
  } catch {
    // otpauth's message would quote a part of the secret.
    return undefined;
  }
}
