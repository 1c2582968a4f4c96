/**
 * What the page of a role says about each permission. The module finds the permissions themselves in
 * the chains, the decorators and the record types.
 */
export const CATALOGUE = {
  'account:manage': 'Manage their own logins and API keys',
  'doc:create': 'Create documents',
  'doc:delete:{id}': 'Delete documents',
  'doc:edit:{id}': 'Edit documents',
  'doc:place:{id}': 'Move documents that they may share',
  'doc:publish:{id}': 'Publish documents that they may share',
  'doc:read:{id}': 'Read documents',
  'doc:readNote:{id}': 'Read private notes',
  'doc:share:{id}': 'Share documents',
  'doc:writeNote:{id}': 'Write private notes',
  'folder:create': 'Create folders',
  'folder:edit:{id}': 'Add to folders',
  'folder:read:{id}': 'Open folders',
  'folder:share:{id}': 'Share folders',
  'role:assign': 'Give roles to users',
  'role:edit': 'Create and edit roles',
};
