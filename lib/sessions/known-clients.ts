import { attempt } from '../foundation/maybe-promise.js';
import { withDeadline } from '../overload/deadline.js';
import { hashSecret } from './session-format.js';
import type { SessionStore } from './session-store.js';

/** An account as a login names it, before any realm has said whose it is. */
export interface Account {
  readonly username: string;
  readonly tenant: string | undefined;
}

export type ClientKind = 'browser' | 'address';

export const KNOWN_FOR = 90 * 24 * 60 * 60 * 1000;
const MAX_OF_A_KIND = 100;
const READ_TIMEOUT = 1000;

// Users' stores hold these records, so a change needs a new version.
const FIELDS = { version: '1', kind: 'known-client' };

/** The browsers and addresses from which each account has logged in. They grant nothing. */
export class KnownClients {
  constructor(private readonly store: SessionStore) {}

  /** While the store is down nobody is known, so that logins which need no session go on. */
  async has(account: Account, kind: ClientKind, client: string | undefined): Promise<boolean> {
    if (!client) return false;
    const id = digestOf(account, kind, client);
    const record = await attempt(
      () => withDeadline(this.store.get(id), READ_TIMEOUT, 'The session store'),
      () => undefined,
    );
    return record?.fields.kind === FIELDS.kind && Date.now() < record.expiresAt;
  }

  /** A login does not wait for this, nor fail with it. The store logs its own failures. */
  add(account: Account, principal: string, kind: ClientKind, client: string): void {
    void attempt(
      () => this.write(account, principal, kind, client),
      () => undefined,
    );
  }

  private async write(
    account: Account,
    principal: string,
    kind: ClientKind,
    client: string,
  ): Promise<void> {
    const id = digestOf(account, kind, client);
    const createdAt = Date.now();
    const expiresAt = createdAt + KNOWN_FOR;
    if (await this.store.update(id, { expiresAt, fields: {} })) return;
    // The limit goes by the principal, since a realm may take any number of spellings of a username.
    const tags = [`known-client:${digestOf({ ...account, username: principal }, kind)}`];
    await this.store.create({ id, tags, createdAt, expiresAt, fields: FIELDS }, MAX_OF_A_KIND);
  }
}

/** No cookie or token is a JSON array, so none leads to one of these records. */
function digestOf({ username, tenant }: Account, ...rest: string[]): string {
  return hashSecret(JSON.stringify([username, tenant, ...rest]));
}
