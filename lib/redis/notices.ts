import { randomUUID } from 'node:crypto';
import type { Revoked } from '../authorization/revoked.js';
import type { BackendHost } from '../subject/backend.js';
import { script, type Connection } from './connection.js';
import type { Keys } from './keys.js';
import type { Link, LinkWatcher } from './link.js';
import { NOTE_OLDER, olderKeys, POSITION_LIFETIME } from './older-instances.js';

/** How long the cache may be used after a heartbeat that found no notice missing was sent. */
const TRUST = 2000;

// The first PEXPIRE is a write that needs no memory. A replica refuses it, so an instance leaves
// a server that was demoted. A full server allows it, and then lets the script's other writes pass.
const LOAD_POSITION = `${NOTE_OLDER}
if redis.call('PEXPIRE', KEYS[2], ${POSITION_LIFETIME}) == 0 then
  redis.call('HSET', KEYS[2], 'epoch', ARGV[1], 'sequence', 0)
  redis.call('PEXPIRE', KEYS[2], ${POSITION_LIFETIME})
end
local position = redis.call('HMGET', KEYS[2], 'epoch', 'sequence')
`;

const READ = script(`${LOAD_POSITION} return position`);

const ANNOUNCE = script(`${LOAD_POSITION}
local sequence = redis.call('HINCRBY', KEYS[2], 'sequence', 1)
redis.call('PUBLISH', ARGV[2], string.format('["%s",%d,%s]', position[1], sequence, ARGV[3]))
`);

/** Notices are numbered within an epoch, which is drawn anew whenever Redis has lost the count. */
interface Position {
  readonly epoch: string;
  readonly sequence: number;
}

interface Notice extends Position {
  readonly revoked: Revoked;
  readonly sender: unknown;
}

/** Sends and receives invalidations. Redis may drop a message, so each is numbered, and counted. */
export class Notices implements LinkWatcher {
  /** Every notice up to here has been obeyed. Unset on a connection that has not been checked. */
  private heard: Position | undefined;
  private hasUnsent = false;
  /** Ends each notice, so that this instance knows its own. */
  private readonly sender = randomUUID();

  constructor(
    private readonly host: BackendHost,
    private readonly keys: Keys,
  ) {}

  async announce(link: Link, revoked: Revoked): Promise<void> {
    try {
      await link.use((connection) => this.publish(connection, revoked));
    } catch (error) {
      this.hasUnsent = true;
      throw error;
    }
  }

  connect(connection: Connection): Promise<void> {
    // A server that restarted from a snapshot has its old epoch, and can reach the old number again.
    this.heard = undefined;
    return connection.open(this.keys.channel, (message) => this.receive(message));
  }

  async check(connection: Connection): Promise<void> {
    if (this.hasUnsent) await this.makeUpForUnsent(connection);
    const sentAt = performance.now();
    const before = this.heard;
    const { epoch, sequence } = await this.readPosition(connection);
    // Without this, a notice that is still on its way would pass for a lost one.
    await connection.drainMessages();

    const isComplete =
      before?.epoch === epoch &&
      this.heard?.epoch === epoch &&
      before.sequence <= sequence &&
      sequence <= this.heard.sequence;
    if (!isComplete) {
      this.host.forget(undefined);
      this.heard = { epoch, sequence };
    }
    this.host.trustCacheUntil(sentAt + TRUST);
  }

  /** It costs one command, unless a notice is late. For one that is lost, it forgets everyone. */
  async catchUp(connection: Connection): Promise<void> {
    const { epoch, sequence } = await this.readPosition(connection);
    const hasHeard = (): boolean => this.heard?.epoch === epoch && this.heard.sequence >= sequence;
    if (!hasHeard()) await connection.drainMessages();
    if (hasHeard()) return;
    this.host.forget(undefined);
    this.heard = { epoch, sequence };
  }

  lost(): void {
    this.host.trustCacheUntil(0);
  }

  private async readPosition(connection: Connection): Promise<Position> {
    const reply = await connection.run(READ, olderKeys(this.keys), [randomUUID()]);
    const [epoch, count] = reply as [string, string];
    return { epoch, sequence: Number(count) };
  }

  private receive(message: string): void {
    const notice = parseNotice(message);
    const { heard } = this;
    const isNext = heard && notice?.epoch === heard.epoch && notice.sequence === heard.sequence + 1;
    if (isNext) this.host.forget(notice.revoked, notice.sender === this.sender);
    else this.host.forget(undefined);
    this.heard = notice;
  }

  private async makeUpForUnsent(connection: Connection): Promise<void> {
    // Cleared first, since another notice may fail while this one is on its way.
    this.hasUnsent = false;
    try {
      await this.publish(connection, undefined);
    } catch (error) {
      this.hasUnsent = true;
      throw error;
    }
  }

  /** An earlier release knows only principals. It takes a tenant, as all that is no text, for everyone. */
  private async publish(connection: Connection, revoked: Revoked): Promise<void> {
    const { channel } = this.keys;
    const args = [randomUUID(), channel, `${JSON.stringify(revoked ?? null)},"${this.sender}"`];
    await connection.run(ANNOUNCE, olderKeys(this.keys), args);
  }
}

function parseNotice(message: string): Notice | undefined {
  try {
    const [epoch, sequence, who, sender] = JSON.parse(message) as unknown[];
    if (typeof epoch !== 'string' || typeof sequence !== 'number') return undefined;
    if (typeof who === 'string') return { epoch, sequence, sender, revoked: who };
    const { tenant } = (who ?? {}) as { tenant?: unknown };
    const revoked = typeof tenant === 'string' ? { tenant } : undefined;
    return { epoch, sequence, sender, revoked };
  } catch {
    return undefined;
  }
}
