import type { AuthorizationInfo, Realm } from 'nestjs-shiro';

export const ACCOUNT_GRANT = 'account:manage';

/**
 * Lets every user manage their own logins and keys. No API key's `limitTo` includes this permission,
 * so no key reaches those routes.
 */
export class AccountRealm implements Realm {
  getAuthorizationInfo(): AuthorizationInfo {
    return { permissions: [ACCOUNT_GRANT] };
  }
}
