/** The factors of a user who has turned the second one on. Either will do. */
export const CODES: readonly string[] = ['totp', 'recovery-code'];

/** How old a proof may be, for an action that a stolen session must not be enough for. */
export const FRESH = { within: 5 * 60_000 };
