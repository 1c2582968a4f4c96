import { ApiKeyRealm, createApiKey, type ApiKeyRealmOptions } from 'nestjs-shiro';

/** A table of keys, as an app would keep it, and the realm that reads it. */
export function keyTable(options: Partial<ApiKeyRealmOptions> = {}) {
  const rows = new Map<string, any>();
  const asked: string[] = [];
  const find = async (hash: string) => {
    asked.push(hash);
    const row = rows.get(hash);
    return typeof row === 'function' ? row() : row;
  };
  return {
    realm: new ApiKeyRealm({ find, ...options }),
    rows,
    asked,
    issue(row: unknown) {
      const { key, hash } = createApiKey();
      rows.set(hash, row);
      return { key, hash, revoke: () => rows.delete(hash) };
    },
  };
}
