import { npmVersion } from 'drizzle-orm/version';
import { ConfigurationError } from '../adapter/index.js';

export function checkDrizzleVersion(): void {
  const [major = 0, minor = 0] = npmVersion.split('.').map(Number);
  if (major > 0 || minor >= 28) return;
  throw new ConfigurationError(
    `nestjs-shiro/drizzle needs drizzle-orm 0.28 or later, and this app has ${npmVersion}. Upgrade that package.`,
  );
}
