import { npmVersion } from 'drizzle-orm/version';
import { ConfigurationError } from '../adapter/index.js';

/** The first with `sql.param`. */
const LOWEST = '0.28.3';

export function checkDrizzleVersion(): void {
  if (npmVersion.localeCompare(LOWEST, 'en', { numeric: true }) >= 0) return;
  throw new ConfigurationError(
    `nestjs-shiro/drizzle needs drizzle-orm ${LOWEST} or later, and this app has ${npmVersion}. Upgrade that package.`,
  );
}
