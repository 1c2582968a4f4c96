// All that a way of logging in can use of the module. Our own realms import nothing else of its parts.
export { ConfigurationError, UnavailableError } from '../errors.js';
export type { PrincipalCollection } from '../identity/principals.js';
export type {
  BrowserApp,
  BrowserFilter,
  BrowserLogin,
  BrowserRequest,
  BrowserRule,
  KeptWithSession,
  LoginStart,
} from '../realms/browser-login.js';
export {
  REALM_HOOKS,
  type Advise,
  type IdPrefix,
  type RealmHooks,
  type RealmWarning,
  type StartUpSettings,
} from '../realms/realm-hooks.js';
export type { AuthenticationInfo, AuthorizationInfo, Guesses, Realm } from '../realms/realm.js';
export { explanationOf, refusal, type RefusalExplanation } from '../realms/refusal.js';
export type { AuthenticationToken, BearerToken, UsernamePasswordToken } from '../realms/tokens.js';
