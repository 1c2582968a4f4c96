import { checkMongooseVersion } from './version.js';

export { fromMongoose } from './from-mongoose.js';
export { toMongoose } from './to-mongoose.js';

checkMongooseVersion();
