import { MAX_LISTED_LOGINS } from '../sessions/session-format.js';
import { script, type Script } from './connection.js';

/** How many records `deleteAll` removes on the spot. The rest end too, but are left to expire. */
const MAX_SWEPT = 1000;

// A record is live only while each of its tags lists it. So removing a tag's set ends all of its
// records in one step, however many, and a set that Redis evicts hides no session from a logout.
// A member's score is its expiry by the server's clock, and a set expires with its last member.
const SHARED = `
local sessionPrefix, tagPrefix = ARGV[1], ARGV[2]

local function tagKeysOf(id)
  local keys = {}
  for tag in string.gmatch(redis.call('HGET', sessionPrefix .. id, 'tags') or '', '[^\\n]+') do
    keys[#keys + 1] = tagPrefix .. tag
  end
  return keys
end

local function isLive(id)
  local keys = tagKeysOf(id)
  for _, key in ipairs(keys) do
    if not redis.call('ZSCORE', key, id) then return false end
  end
  return #keys > 0
end

local function drop(id)
  for _, key in ipairs(tagKeysOf(id)) do redis.call('ZREM', key, id) end
  redis.call('DEL', sessionPrefix .. id)
end
`;

/** Each login renews it. Without one for this long it goes, and is built again when it is needed. */
const INDEX_LIFETIME = 7 * 24 * 60 * 60 * 1000;

// The index lists sessions by text, as `<group>:<createdAt>:<id>`, so a page starts anywhere at once.
// A session is in the group `all`, and in that of its tenant. Entries of ended ones are removed late.
export const INDEXING = `
local index = KEYS[1]

local function groupOf(tenantJson)
  return tenantJson == '' and 'all' or redis.sha1hex(tenantJson)
end

local function idIn(entry)
  return string.match(entry, '^%w+:%d+:(.*)$')
end

-- The tenant is read from the login, since a session of the first release has it nowhere else.
local function entriesOf(id)
  local stored = redis.call('HMGET', sessionPrefix .. id, 'f:kind', 'f:logins', 'createdAt')
  local logins, createdAt = stored[2], tonumber(stored[3])
  if stored[1] == 'token' or not logins or not createdAt then return {} end
  local head = string.sub(logins, 1, (string.find(logins, ',"byRealm":', 1, true) or 1) - 1)
  local tenantJson = string.match(head, ',"tenant":(".*")$')
  local place = string.format(':%015.0f:', createdAt) .. id
  return { groupOf('') .. place, tenantJson and groupOf(tenantJson) .. place }
end

local function addToIndex(entries)
  for _, entry in ipairs(entries) do redis.call('ZADD', index, 0, entry) end
  redis.call('PEXPIRE', index, ${INDEX_LIFETIME})
end
`;

// What a list shows of a session. A page of whole ones could be 64 MB, and would hold up all other commands.
// A quote inside a JSON string is escaped, so the patterns can match only between two values.
export const SUMMARIZING = `
local SHOWN = { 'f:logins', 'tags', 'createdAt', 'expiresAt', 'f:version', 'f:kind', 'f:seenAt', 'f:series', 'f:tenant', 'f:address', 'f:userAgent' }

local function summaryOf(id)
  local values, hash = redis.call('HMGET', sessionPrefix .. id, unpack(SHOWN)), {}
  for i, name in ipairs(SHOWN) do
    local value = values[i]
    if i == 1 and value and #value > ${MAX_LISTED_LOGINS} then
      local realms = string.find(value, ',"byRealm":', 1, true)
      local ending = realms and string.find(value, '%]}?,{?"%a+":', realms)
      if ending then name, value = 'f:user', string.sub(value, 2, ending) .. '}' end
    end
    if value then
      hash[#hash + 1] = name
      hash[#hash + 1] = value
    end
  end
  return { id, hash }
end
`;

// A write that its sender has given up on must not land later, on top of newer ones.
const WRITING = `
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
if now > tonumber(ARGV[3]) then return redis.error_reply('LATE the write arrived after its deadline') end
local id, lifetime = ARGV[4], tonumber(ARGV[5])
local record = sessionPrefix .. id

local function setFields(from)
  for i = from, #ARGV, 2 do redis.call('HSET', record, ARGV[i], ARGV[i + 1]) end
end

local function setExpiry()
  local expiry = string.format('%.0f', now + lifetime)
  for _, key in ipairs(tagKeysOf(id)) do
    redis.call('ZADD', key, expiry, id)
    local expired = math.min(redis.call('ZCOUNT', key, '-inf', string.format('(%.0f', now)), 100)
    if expired > 0 then redis.call('ZREMRANGEBYRANK', key, 0, expired - 1) end
    local last = redis.call('ZRANGE', key, -1, -1, 'WITHSCORES')[2]
    redis.call('PEXPIREAT', key, string.format('%.0f', tonumber(last)))
  end
  redis.call('PEXPIREAT', record, expiry)
end
`;

export function sessionScript(body: string): Script {
  return script(SHARED + body);
}

// Each script takes the two prefixes, and then the arguments in its comment.

/** deadline, id, lifetime, limit, then names and values. Its key is the index. */
export const CREATE = sessionScript(`${WRITING}${INDEXING}
setFields(7)
redis.call('HSET', record, 'order', time[1] .. string.format('%06d', time[2]))
local counted, limit = tagKeysOf(id)[1], tonumber(ARGV[6])
if redis.call('ZCARD', counted) >= limit then
  local others = {}
  for _, other in ipairs(redis.call('ZRANGE', counted, 0, -1)) do
    if isLive(other) then
      others[#others + 1] = { id = other, order = tonumber(redis.call('HGET', sessionPrefix .. other, 'order')) or 0 }
    else
      drop(other)
      redis.call('ZREM', counted, other)
    end
  end
  table.sort(others, function(a, b) return a.order < b.order end)
  for i = 1, #others + 1 - limit do drop(others[i].id) end
end
setExpiry()

-- Four entries are looked at for each that is added, so about a quarter at most are of ended sessions.
local entries = entriesOf(id)
if #entries == 0 then return end
addToIndex(entries)
local from = tonumber(string.sub(redis.sha1hex(id), 1, 8), 16) % redis.call('ZCARD', index)
for _, entry in ipairs(redis.call('ZRANGE', index, from, from + 4 * #entries - 1)) do
  local other = idIn(entry)
  if other and redis.call('HEXISTS', sessionPrefix .. other, 'tags') == 0 then
    redis.call('ZREM', index, entry)
  end
end
`);

/** id */
export const GET = sessionScript(`
return isLive(ARGV[3]) and redis.call('HGETALL', sessionPrefix .. ARGV[3])
`);

/** deadline, id, lifetime or '', a count of names to remove, those names, then names and values. */
export const UPDATE = sessionScript(`${WRITING}
if not isLive(id) then return 0 end
local removed = tonumber(ARGV[6])
-- Extending a session or ending a runAs needs no memory, and must work on a full server, or nobody
-- could reach a logout. Such a server lets a script write if its first write is one that frees memory.
local grows = false
for i = 7 + removed, #ARGV, 2 do
  grows = grows or #ARGV[i + 1] > #(redis.call('HGET', record, ARGV[i]) or '')
end
if not grows then redis.call('HDEL', record, '') end
setFields(7 + removed)
for i = 7, 6 + removed do redis.call('HDEL', record, ARGV[i]) end
if lifetime then setExpiry() end
return 1
`);

/** id */
export const DELETE = sessionScript('drop(ARGV[3])');

/** tag */
export const LIST = sessionScript(`
local found = {}
for _, id in ipairs(redis.call('ZRANGE', tagPrefix .. ARGV[3], 0, -1)) do
  if isLive(id) then found[#found + 1] = { id, redis.call('HGETALL', sessionPrefix .. id) } end
end
return found
`);

/** tag */
export const LIST_SUMMARIES = sessionScript(`${SUMMARIZING}
local found = {}
for _, id in ipairs(redis.call('ZRANGE', tagPrefix .. ARGV[3], 0, -1)) do
  if isLive(id) then found[#found + 1] = summaryOf(id) end
end
return found
`);

/** tag */
export const DELETE_ALL = sessionScript(`
local key = tagPrefix .. ARGV[3]
local swept = redis.call('ZRANGE', key, -${MAX_SWEPT}, -1)
redis.call('UNLINK', key)
for _, id in ipairs(swept) do drop(id) end
`);
