import type { AuthorizationInfo, Realm } from 'nestjs-shiro';

export const ACCOUNT_GRANT = 'account:manage';

/**
 * Lets every user manage their own logins and keys. It takes a permission to keep an API key out
 * of those routes: a key passes `authc`, and its `limitTo` counts only where a grant is asked for.
 */
export class AccountRealm implements Realm {
  getAuthorizationInfo(): AuthorizationInfo {
    return { permissions: [ACCOUNT_GRANT] };
  }
}
