export { createRecoveryCodes } from './recovery-codes.js';
export { confirmTotpSecret, createTotpSecret } from './secrets.js';
export { RecoveryCodeToken, TotpToken } from './tokens.js';
export { TotpRealm, type TotpRealmOptions } from './totp-realm.js';
