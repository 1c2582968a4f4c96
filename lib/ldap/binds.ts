// Binds, and what a directory's refusal of one means.
import { AuthenticationError, messageOf, quote } from '../errors.js';
import { refusal } from '../realm-hooks/index.js';
import { hasResult, RESULT, type Connection } from './connection.js';
import { describeFailure } from './directory.js';
import type { LdapRealmOptions } from './options.js';
import { PasswordPolicyError } from './password-policy.js';

/** The results by which a server says that it cannot check any password now, or not on this connection. */
const ABOUT_THE_SERVER = [
  ...[RESULT.operationsError, RESULT.protocolError, RESULT.timeLimitExceeded, RESULT.other],
  ...[RESULT.authMethodNotSupported, RESULT.strongerAuthRequired, RESULT.confidentialityRequired],
  ...[RESULT.referral, RESULT.adminLimitExceeded, RESULT.busy, RESULT.unavailable],
];

/** OpenLDAP and 389 Directory Server say so in these words, with the result that otherwise means a lock. */
const UNWILLING_FOR_ANYONE =
  /^(?:operation restricted|operation not supported within naming context|unwilling to perform simple authentication|Minimum SSF not met\.) Code: 0x35$/;

/** Active Directory's codes for an account that is restricted, expired, disabled or locked. */
const ACCOUNT_CODE = /\bdata (?:53[0-3]|701|77[35])\b/;

/** Its refusal is a fault of ours, and must not look like a user's wrong password. */
export async function bindAsService(
  connection: Connection,
  { bindDn, bindPassword }: LdapRealmOptions,
): Promise<void> {
  if (bindDn === undefined) return;
  await connection.bind(bindDn, bindPassword!).catch((error: unknown) => {
    const advice = hasResult(error, RESULT.invalidCredentials)
      ? '. Check it and "bindPassword"'
      : '';
    throw new Error(
      `the bind as "bindDn" failed: ${describeWithout(bindPassword!, error)}${advice}`,
    );
  });
}

/** Throws `AuthenticationError` for any answer about the user. No other server is then asked. */
export async function bindAsUser(
  connection: Connection,
  name: string,
  password: string,
): Promise<void> {
  await connection.bind(name, password).catch((error: unknown) => {
    if (!isAboutUser(error)) throw error;
    if (hasResult(error, RESULT.noSuchObject, RESULT.invalidDnSyntax))
      throw new AuthenticationError('unknown-account');
    const isWrong = hasResult(error, RESULT.invalidCredentials, RESULT.inappropriateAuthentication);
    if (isWrong && !ACCOUNT_CODE.test(messageOf(error)))
      throw new AuthenticationError('incorrect-credentials');
    const said = JSON.stringify(describeWithout(password, error).slice(0, 300));
    throw refusal(
      'locked-account',
      `The directory does not let ${quote(name)} in: ${said}. Unlock the account or change its password there.`,
    );
  });
}

/** An unknown result counts as one about the user, since a replica may not have heard of a lock. */
function isAboutUser(error: unknown): boolean {
  if (error instanceof PasswordPolicyError) return true;
  const isResult = typeof (error as { code?: unknown }).code === 'number';
  return (
    isResult &&
    !hasResult(error, ...ABOUT_THE_SERVER) &&
    !UNWILLING_FOR_ANYONE.test(messageOf(error))
  );
}

function describeWithout(password: string, error: unknown): string {
  if (error instanceof PasswordPolicyError) return error.message;
  const text = describeFailure(error);
  // A server may repeat the password. Hiding only that would give it away if it is one of the known words.
  return text.includes(password) ? (error as Error).name : text;
}
