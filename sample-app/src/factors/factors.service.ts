import { Injectable } from '@nestjs/common';
import { Database } from '../database/database.js';

export interface FactorState {
  isOn: boolean;
  recoveryCodesLeft: number;
}

const USER_ID = '(SELECT id FROM users WHERE username = $1)';

/** The stored secrets and recovery codes. Each change is one statement, so that requests may race. */
@Injectable()
export class FactorsService {
  constructor(private readonly database: Database) {}

  async stateOf(username: string): Promise<FactorState> {
    const [state] = await this.database.query<FactorState>(
      `SELECT confirmed AS "isOn",
         (SELECT count(*)::int FROM recovery_codes r WHERE r.user_id = f.user_id) AS "recoveryCodesLeft"
       FROM second_factors f WHERE user_id = ${USER_ID}`,
      [username],
    );
    return state ?? { isOn: false, recoveryCodesLeft: 0 };
  }

  /** The `otpauth://` URI that holds the secret. */
  async secretOf(username: string): Promise<{ uri: string; isConfirmed: boolean } | undefined> {
    const [secret] = await this.database.query<{ uri: string; isConfirmed: boolean }>(
      `SELECT uri, confirmed AS "isConfirmed" FROM second_factors WHERE user_id = ${USER_ID}`,
      [username],
    );
    return secret;
  }

  /** It never replaces a confirmed secret, or a stolen session and password could swap the factor. */
  propose(username: string, uri: string): Promise<boolean> {
    return this.changes(
      `INSERT INTO second_factors (user_id, uri) VALUES (${USER_ID}, $2)
       ON CONFLICT (user_id) DO UPDATE SET uri = $2, last_step = 0 WHERE NOT second_factors.confirmed`,
      [username, uri],
    );
  }

  /** It names the secret that was checked, since another request may have proposed a new one. */
  confirm(username: string, uri: string, step: number, recoveryHashes: string[]): Promise<boolean> {
    return this.changes(
      `WITH f AS (UPDATE second_factors SET confirmed = true, last_step = $4
                  WHERE user_id = ${USER_ID} AND uri = $2 AND NOT confirmed RETURNING user_id)
       INSERT INTO recovery_codes SELECT user_id, unnest($3::text[]) FROM f`,
      [username, uri, recoveryHashes, step],
    );
  }

  /** The recovery codes go with it. */
  async remove(username: string): Promise<void> {
    await this.database.query(`DELETE FROM second_factors WHERE user_id = ${USER_ID}`, [username]);
  }

  useStep(username: string, step: number): Promise<boolean> {
    return this.changes(
      `UPDATE second_factors SET last_step = $2 WHERE user_id = ${USER_ID} AND last_step < $2`,
      [username, step],
    );
  }

  useRecoveryCode(username: string, hash: string): Promise<boolean> {
    return this.changes(`DELETE FROM recovery_codes WHERE user_id = ${USER_ID} AND hash = $2`, [
      username,
      hash,
    ]);
  }

  private async changes(sql: string, params: unknown[]): Promise<boolean> {
    return (await this.database.query(`${sql} RETURNING 1`, params)).length > 0;
  }
}
