import { checkTypeOrmVersion } from './version.js';

export { fromTypeOrm } from './from-typeorm.js';
export { restrictQuery } from './restrict-query.js';
export { toTypeOrm } from './to-typeorm.js';

checkTypeOrmVersion();
