import { NOTE_OLDER } from './older-instances.js';
import { INDEXING, sessionScript, SUMMARIZING } from './session-scripts.js';

/** Beyond its own sessions, the entries or keys that one call looks at. Redis does nothing else meanwhile. */
const MAX_PASSED = 2000;

const SCANNING = `${INDEXING}
local pattern = string.gsub(sessionPrefix, '%p', '\\\\%0') .. '*'

local function scan(cursor, count, visit)
  local reply = redis.call('SCAN', cursor, 'MATCH', pattern, 'COUNT', count, 'TYPE', 'hash')
  for _, key in ipairs(reply[2]) do visit(string.sub(key, #sessionPrefix + 1)) end
  return reply[1]
end
`;

// Each script takes the keys of `olderKeys`, the two prefixes, and then the arguments in its comment.
// A tenant is given as JSON, or as '' for all. A page is its summaries and a cursor, or '' at the end.

/** tenant, limit, the cursor or '' at first. The newest come first. */
export const PAGE_BY_INDEX = sessionScript(`${INDEXING}${SUMMARIZING}
local group, limit, cursor = groupOf(ARGV[3]), tonumber(ARGV[4]), ARGV[5]
local found, passed = {}, 0
while passed < ${MAX_PASSED} do
  local before = cursor == '' and group .. ';' or group .. ':' .. cursor
  local count = limit - #found + 1 + passed
  local entries = redis.call('ZREVRANGEBYLEX', index, '(' .. before, '[' .. group .. ':', 'LIMIT', 0, count)
  for _, entry in ipairs(entries) do
    local id = idIn(entry)
    if not isLive(id) then
      redis.call('ZREM', index, entry)
      passed = passed + 1
    elseif #found == limit then
      return { found, cursor }
    else
      found[#found + 1] = summaryOf(id)
    end
    cursor = string.sub(entry, #group + 2)
  end
  if #entries < count then return { found, '' } end
end
return { found, cursor }
`);

/**
 * tenant, limit, the cursor or '' at first. That is three things, with spaces between them: the run of
 * the server, since SCAN's order differs in the next; SCAN's own cursor, or `end`; and the ids that
 * did not fit, since SCAN can give a few more than it is asked for.
 */
export const PAGE_BY_SCAN = sessionScript(`${SCANNING}${SUMMARIZING}
local start, limit = groupOf(ARGV[3]) .. ':', tonumber(ARGV[4])
local found, left = {}, {}

local function take(id)
  local entry = entriesOf(id)[ARGV[3] == '' and 1 or 2]
  if not entry or string.sub(entry, 1, #start) ~= start or not isLive(id) then return end
  if #found == limit then
    left[#left + 1] = id
  else
    found[#found + 1] = summaryOf(id)
  end
end

local info = redis.pcall('INFO', 'server')
local run = type(info) == 'string' and string.match(info, 'run_id:(%x%x%x%x%x%x%x%x)') or '-'
local lastRun, cursor, ids = string.match(ARGV[5], '^(%S+) (%S+)(.*)$')
if lastRun ~= run then cursor, ids = '0', '' end
for id in string.gmatch(ids, '%S+') do take(id) end
local budget = ${MAX_PASSED} + 4 * limit
while cursor ~= 'end' and #left == 0 and budget > 0 do
  local count = math.max(4, limit - #found)
  cursor = scan(cursor, count, take)
  if cursor == '0' then cursor = 'end' end
  budget = budget - count
end
if cursor == 'end' and #left == 0 then return { found, '' } end
return { found, run .. ' ' .. cursor .. ' ' .. table.concat(left, ' ') }
`);

/**
 * SCAN's cursor, a count, and a name for this pass over the keys. It indexes the sessions that it
 * meets, and gives `whole`, the next cursor, or `void` if the pass can prove nothing.
 *
 * A pass leaves a mark in the index, which becomes `~whole` if it is still there at the end. An older
 * instance, an eviction or a flush takes both away. A database that takes one step needs no mark.
 */
export const BUILD_INDEX = sessionScript(`${NOTE_OLDER}${SCANNING}
local isFirst, mark = ARGV[3] == '0', '~' .. ARGV[5]
if redis.call('ZSCORE', index, '~whole') then return 'whole' end
local cursor = scan(ARGV[3], ARGV[4], function(id) addToIndex(entriesOf(id)) end)
if isFirst and cursor == '0' then return 'whole' end
if isFirst and redis.call('PTTL', KEYS[3]) < 0 then addToIndex({ mark }) end
if not redis.call('ZSCORE', index, mark) then return 'void' end
if cursor ~= '0' then return cursor end
redis.call('ZREMRANGEBYLEX', index, '[~', '+')
addToIndex({ '~whole' })
return 'whole'
`);
