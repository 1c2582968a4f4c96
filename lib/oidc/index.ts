export { OidcRealm } from './oidc-realm.js';
export type { OidcRealmOptions } from './options.js';
