import mongoose from 'mongoose';
import { ConfigurationError } from '../adapter/index.js';

/** The lowest that is tested. In 8.8, `sanitizeFilter` lets operators through in the caller's filter. */
const LOWEST = '8.10.0';

export function checkMongooseVersion(): void {
  if (mongoose.version.localeCompare(LOWEST, 'en', { numeric: true }) >= 0) return;
  throw new ConfigurationError(
    `nestjs-shiro/mongoose needs Mongoose ${LOWEST} or later, and this app has ${mongoose.version}. Upgrade the package "mongoose".`,
  );
}
