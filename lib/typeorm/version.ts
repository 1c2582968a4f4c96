import * as typeorm from 'typeorm';
import { ConfigurationError } from '../adapter/index.js';

/**
 * Before 0.3.23 `update` and `delete` take a list of filters for ids, and in 0.3.19 an `Or()` escapes
 * the rule. A bundle has no package.json to read, so this goes by an export that came with 0.3.23.
 */
export function checkTypeOrmVersion(): void {
  if ('ForeignKey' in typeorm) return;
  throw new ConfigurationError(
    'nestjs-shiro/typeorm needs TypeORM 0.3.23 or later, since an older one can lose the rule. Upgrade the package "typeorm".',
  );
}
