import { checkTypeOrmVersion } from './version.js';

export { restrictQuery } from './restrict-query.js';
export { toTypeOrm } from './to-typeorm.js';

checkTypeOrmVersion();
