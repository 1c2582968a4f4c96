import { Injectable } from '@nestjs/common';
import { ApiKeyRealm, type ApiKeyInfo, type OwnedKeyInfo } from 'nestjs-shiro';
import type { KeyAccess } from './key-input.js';
import { KeysService } from './keys.service.js';

export const KEY_HEADER = 'X-API-Key';

/**
 * A full key has a limit too. With no role and no `account:manage`, no key can make another, end a
 * login or act as an admin. A full key was given out for documents, so it cannot make or share a folder.
 *
 * The actions are listed, since with `doc:*` each stored key would gain a new one such as `publish`.
 */
const PERMISSIONS: Record<KeyAccess, string[]> = {
  read: ['doc:read', 'folder:read'],
  full: ['doc:read,create,edit,delete,share,place,readNote,writeNote', 'folder:read'],
};

/** Logs a key in as its owner. It may do what both the owner's grants and its limit allow. */
@Injectable()
export class KeyRealm extends ApiKeyRealm {
  constructor(keys: KeysService) {
    super({
      header: KEY_HEADER,
      async find(hash): Promise<OwnedKeyInfo | ApiKeyInfo | undefined> {
        const holder = await keys.holderOf(hash);
        if (!holder) return undefined;
        const { owner, username, access } = holder;
        const limitTo = { permissions: PERMISSIONS[access] };
        return owner === null ? { principal: username, limitTo } : { owner, limitTo };
      },
    });
  }
}
