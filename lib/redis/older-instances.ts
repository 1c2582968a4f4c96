import type { Keys } from './keys.js';

// The first release stores sessions that the index lacks, and says nothing of its version. But its
// heartbeat gives the key `position` a day to live, and this release's gives it an hour.

export const POSITION_LIFETIME = 60 * 60 * 1000;
/** Ten heartbeats. An instance can still store a session after its last one. */
const SEEN_FOR = 5000;

/** For a script that begins with `NOTE_OLDER`. */
export function olderKeys({ index, position, older }: Keys): string[] {
  return [index, position, older];
}

/** Takes away the marks that vouch for the index, if such an instance has been here or may have. */
export const NOTE_OLDER = `
local lifetime = redis.call('PTTL', KEYS[2])
local isOlder = lifetime > ${POSITION_LIFETIME}
if isOlder or lifetime < 0 then redis.call('ZREMRANGEBYLEX', KEYS[1], '[~', '+') end
if isOlder then redis.call('SET', KEYS[3], 1, 'PX', ${SEEN_FOR}) end
`;
