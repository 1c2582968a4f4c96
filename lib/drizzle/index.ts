import { checkDrizzleVersion } from './version.js';

export { fromDrizzle } from './from-drizzle.js';
export { toDrizzle } from './to-drizzle.js';

checkDrizzleVersion();
