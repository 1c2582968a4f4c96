import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { StoredPageQuery } from '../sessions/session-store.js';
import type { Script } from './connection.js';
import type { Keys } from './keys.js';
import type { Link } from './link.js';
import { olderKeys } from './older-instances.js';
import { BUILD_INDEX, PAGE_BY_INDEX, PAGE_BY_SCAN } from './page-scripts.js';

export type FoundRecords = [id: string, hash: string[]][];

/** Keys for each step of building the index, and the pause after it, in which Redis serves others. */
const STEP = 1000;
const PAUSE = 10;

/**
 * Pages through all sessions. The index serves once it is known to be whole. Until then, as after an
 * upgrade, pages come from SCAN, which misses nothing, while the index is built in the background.
 */
export class SessionIndex {
  private isBuilding = false;

  constructor(
    private readonly link: Link,
    private readonly keys: Keys,
  ) {}

  /** A cursor begins with `i` for the index, or `s` for SCAN. A walk that loses its index starts over. */
  async page({
    cursor,
    limit,
    tenant,
  }: StoredPageQuery): Promise<[FoundRecords, string | undefined]> {
    let from = cursor ?? 'i';
    if (from.startsWith('i') && !(await this.isWhole())) from = 's';
    const way = from.charAt(0);
    const args = [JSON.stringify(tenant) ?? '', String(limit), from.slice(1)];
    const reply = await this.run(way === 'i' ? PAGE_BY_INDEX : PAGE_BY_SCAN, args);
    const [found, next] = reply as [FoundRecords, string];
    return [found, next === '' ? undefined : way + next];
  }

  private async isWhole(): Promise<boolean> {
    if (this.isBuilding) return false;
    const pass = randomUUID();
    // A server that is full cannot add to the index, and can still be scanned.
    const state = await this.step('0', pass).catch(() => 'void');
    if (isCursor(state) && !this.isBuilding) void this.build(state, pass);
    return state === 'whole';
  }

  private async build(from: string, pass: string): Promise<void> {
    this.isBuilding = true;
    try {
      for (let state = from; isCursor(state); state = await this.step(state, pass))
        await sleep(PAUSE, undefined, { ref: false });
    } catch {
      // Redis is down or the app has closed. Pages still come from SCAN, and the next begins again.
    } finally {
      this.isBuilding = false;
    }
  }

  private async step(cursor: string, pass: string): Promise<string> {
    return (await this.run(BUILD_INDEX, [cursor, String(STEP), pass])) as string;
  }

  private run(script: Script, args: readonly string[]): Promise<unknown> {
    const { keys } = this;
    return this.link.use((connection) =>
      connection.run(script, olderKeys(keys), [keys.session, keys.tag, ...args]),
    );
  }
}

function isCursor(state: string): boolean {
  return state !== 'whole' && state !== 'void';
}
