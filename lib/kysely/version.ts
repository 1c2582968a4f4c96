import * as kysely from 'kysely';
import { ConfigurationError } from '../adapter/index.js';

/** Kysely exports no version. Its dialect for SQL Server came with 0.27.0. */
export function checkKyselyVersion(): void {
  if ('MssqlDialect' in kysely) return;
  throw new ConfigurationError(
    'nestjs-shiro/kysely needs Kysely 0.27 or later. Upgrade that package.',
  );
}
