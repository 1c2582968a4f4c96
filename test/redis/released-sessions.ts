import type { TestRedis } from '../support/redis.js';

// As the first release stores a session, and so with no entry in the index.
const STORE = `
local prefix, now, tenants = ARGV[1], tonumber(ARGV[4]), tonumber(ARGV[5])
local expiry = string.format('%.0f', now + 1800000)
for user = tonumber(ARGV[2]), tonumber(ARGV[3]) - 1 do
  local name, tenant = 'old' .. user, 'tenant' .. user % tenants
  local id = redis.sha1hex(name) .. 'old'
  local key = prefix .. 'v1:session:' .. id
  local tags = { 'authenticated:' .. #name .. ':' .. name .. '@' .. #tenant .. ':' .. tenant, 'principal:' .. name }
  redis.call('HSET', key, 'tags', table.concat(tags, '\\n'), 'createdAt', ARGV[4], 'expiresAt', expiry,
    'order', ARGV[4] .. '000', 'f:version', '1', 'f:kind', 'authenticated', 'f:seenAt', ARGV[4],
    'f:logins', '[{"primary":"' .. name .. '","tenant":"' .. tenant .. '","byRealm":[]}]')
  redis.call('PEXPIREAT', key, expiry)
  for _, tag in ipairs(tags) do
    redis.call('ZADD', prefix .. 'v1:tag:' .. tag, expiry, id)
    redis.call('PEXPIREAT', prefix .. 'v1:tag:' .. tag, expiry)
  end
end`;
const BATCH = 10_000;

/** Sessions of the users `old<n>`, for half an hour. User n is of `tenant<n % tenants>`. */
export async function storeReleasedSessions(
  redis: TestRedis,
  {
    from = 0,
    to,
    tenants = 10,
    prefix = 'shiro:',
  }: { from?: number; to: number; tenants?: number; prefix?: string },
) {
  for (let start = from; start < to; start += BATCH) {
    const args = [prefix, start, Math.min(start + BATCH, to), Date.now(), tenants];
    await redis.command('EVAL', STORE, '0', ...args.map(String));
  }
}
