import { checkKyselyVersion } from './version.js';

export { fromKysely, type FromKyselyOptions } from './from-kysely.js';
export { toKysely, type ToKyselyOptions } from './to-kysely.js';

checkKyselyVersion();
