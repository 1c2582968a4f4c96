import { ConfigurationError, LimitExceededError, messageOf } from '../errors.js';
import { fromLoginJson, parseFrozen, toLoginJson, type LoginJson } from './login-json.js';
import type { Login } from './login.js';

// The `owner` of an API key. Users' tables hold this, so a change needs a new version.

const FORMAT = 'shiro_owner_1.';
const MAX_LENGTH = 60_000;

/** In base64url, which a column of any character set keeps. It is neither signed nor encrypted. */
export function writeOwner(maker: Login): string {
  let json: string;
  try {
    json = JSON.stringify(toLoginJson(maker));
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
    const json = parseFrozen(Buffer.from(owner.slice(FORMAT.length), 'base64url').toString());
    return fromLoginJson(json as LoginJson, { provedBy: 'bearer', provedAt: undefined });
  } catch {
    return undefined;
  }
}
