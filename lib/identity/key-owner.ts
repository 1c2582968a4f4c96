import { types } from 'node:util';
import { ConfigurationError, LimitExceededError, messageOf } from '../errors.js';
import { fromLoginJson, toLoginJson, type LoginJson } from './login-json.js';
import type { Login } from './login.js';

// The `owner` of an API key. Users' tables hold this, so a change needs a new version.

const FORMAT = 'shiro_owner_1.';
const MAX_LENGTH = 60_000;
/** A limit may compare a date in the attributes, and would get another answer from JSON's text. */
const DATE = '$shiroDate';

/** In base64url, which a column of any character set keeps. It is neither signed nor encrypted. */
export function writeOwner(maker: Login): string {
  let json: string;
  try {
    json = JSON.stringify(toLoginJson(maker), writeDate);
  } catch (cause) {
    throw new ConfigurationError(
      `createApiKey cannot store the attributes of this login as JSON: ${messageOf(cause)}`,
    );
  }
  const owner = FORMAT + Buffer.from(json).toString('base64url');
  if (owner.length <= MAX_LENGTH) return owner;
  throw new LimitExceededError(
    `The "owner" of a key holds ${MAX_LENGTH} characters at most, with the attributes, grants and limit of the login that makes it. Give that login fewer.`,
  );
}

/** The login that made the key. `undefined` if the text is damaged, or in an unknown format. */
export function readOwner(owner: string): Login | undefined {
  if (!owner.startsWith(FORMAT)) return undefined;
  try {
    const json = JSON.parse(
      Buffer.from(owner.slice(FORMAT.length), 'base64url').toString(),
      readDate,
    ) as LoginJson;
    return fromLoginJson(json, { provedBy: 'bearer', provedAt: undefined, factors: undefined });
  } catch {
    return undefined;
  }
}

function writeDate(this: Record<string, unknown>, key: string, value: unknown): unknown {
  const original = this[key];
  return types.isDate(original) ? { [DATE]: String(original.getTime()) } : value;
}

function readDate(_: string, value: unknown): unknown {
  const time = (value as Record<string, unknown> | null)?.[DATE];
  return typeof time === 'string' ? new Date(Number(time)) : value;
}
