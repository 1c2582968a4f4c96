export { LdapRealm } from './ldap-realm.js';
export type { LdapRealmOptions } from './options.js';
