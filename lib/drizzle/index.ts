import { checkDrizzleVersion } from './version.js';

export { toDrizzle } from './to-drizzle.js';

checkDrizzleVersion();
