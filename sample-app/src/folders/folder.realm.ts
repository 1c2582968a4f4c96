import type { AuthorizationInfo, Realm } from 'nestjs-shiro';

export const FOLDER_GRANTS = [
  'folder:create',
  'folder:read,edit,share:*:own',
  'folder:read,edit:*:shared,inherited',
  'doc:read,edit:*:folder',
  // Its limit says which documents may go where.
  'doc:place',
];

/** A scope counts only for those who hold it. So every user holds these, and the rows decide. */
export class FolderRealm implements Realm {
  getAuthorizationInfo(): AuthorizationInfo {
    return { permissions: FOLDER_GRANTS };
  }
}
