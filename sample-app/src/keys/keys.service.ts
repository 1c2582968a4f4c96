import { ConflictException, Injectable, NotFoundException } from '@nestjs/common';
import { createApiKey, type Subject } from 'nestjs-shiro';
import { Database } from '../database/database.js';
import { FreshProof } from '../factors/fresh-proof.js';
import type { KeyAccess, KeyDraft } from './key-input.js';

export interface KeySummary {
  id: number;
  name: string;
  access: KeyAccess;
  createdAt: Date;
}

export interface NewKey extends KeySummary {
  /** Only its hash is stored, so it cannot be given again. */
  key: string;
}

export interface KeyHolder {
  /** From `createApiKey`. It is `null` for a key that was stored before schema version 5. */
  owner: string | null;
  username: string;
  access: KeyAccess;
}

const SUMMARY = 'id, name, access, created_at AS "createdAt"';
const USER_ID = '(SELECT id FROM users WHERE username = $1)';

@Injectable()
export class KeysService {
  constructor(
    private readonly database: Database,
    private readonly freshProof: FreshProof,
  ) {}

  list(username: string): Promise<KeySummary[]> {
    return this.database.query(
      `SELECT ${SUMMARY} FROM api_keys WHERE user_id = ${USER_ID} ORDER BY id`,
      [username],
    );
  }

  /** A key outlasts the session and is never asked for a code, so making one needs a fresh proof. */
  async create(subject: Subject, { name, access }: KeyDraft): Promise<NewKey> {
    await this.freshProof.check(subject);
    const { key, hash, owner } = createApiKey(subject);
    // With names unique, reloading the page that shows a key makes no second one.
    const [created] = await this.database.query<KeySummary>(
      `INSERT INTO api_keys (user_id, name, access, hash, owner) VALUES (${USER_ID}, $2, $3, $4, $5)
       ON CONFLICT (user_id, name) DO NOTHING RETURNING ${SUMMARY}`,
      [subject.principal, name, access, hash, owner],
    );
    if (!created) throw new ConflictException(`You already have a key named "${name}".`);
    return { ...created, key };
  }

  /** It needs no `invalidate`: the realm looks a key up for each request. */
  async revoke(username: string, id: number): Promise<void> {
    const rows = await this.database.query(
      `DELETE FROM api_keys WHERE user_id = ${USER_ID} AND id = $2 RETURNING id`,
      [username, id],
    );
    if (rows.length === 0) throw new NotFoundException('You have no such key.');
  }

  async holderOf(hash: string): Promise<KeyHolder | undefined> {
    const [holder] = await this.database.query<KeyHolder>(
      `SELECT k.owner, u.username, k.access FROM api_keys k JOIN users u ON u.id = k.user_id
       WHERE k.hash = $1`,
      [hash],
    );
    return holder;
  }
}
