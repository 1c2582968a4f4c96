import { ConfigurationError } from '../errors.js';
import { withProofs } from '../identity/derive-login.js';
import { unmetNeeds, type Factors } from '../identity/factors.js';
import { realLoginOf } from '../identity/login.js';
import { factorFields, pendingFields, wholeFields } from './factor-fields.js';
import type { RememberCookie, RememberMe } from './remember-me.js';
import { firstIdOf, hashSecret, tags } from './session-format.js';
import type { SessionStore, StoredSession } from './session-store.js';
import type { Sessions, StartedSession } from './sessions.js';

export interface RenewedSession extends StartedSession {
  /** Set if a login that asked to be remembered has just become whole. */
  readonly remember: RememberCookie | undefined;
}

/** Adds a proof to a session or a pending login, and moves it to a new secret. */
export class SessionRenewals {
  constructor(
    private readonly store: SessionStore,
    private readonly sessions: Sessions,
    private readonly rememberMe: RememberMe | undefined,
  ) {}

  /**
   * Whoever has copied the old secret must not gain the proof. All else carries over, also the time of
   * the login, so no proof puts off an absolute time-out. Gives `undefined` if the session has ended.
   */
  async renew(id: string, secret: string, proved: Factors): Promise<RenewedSession | undefined> {
    const { store, sessions } = this;
    const old = await store.get(id);
    const pending = old && sessions.livePendingOf(old);
    const isAuthenticated = old?.fields.kind === 'authenticated';
    const stored = isAuthenticated ? sessions.liveLoginOf(old, 'event') : pending?.login;
    if (!old || !stored) return undefined;

    const login = withProofs(stored, proved);
    const needs = unmetNeeds(pending?.needs ?? [], proved);
    const next = pending && needs.length > 0 ? { ...pending, needs } : undefined;
    const wasCounted = tags.counted(pending ? 'pending' : 'authenticated', realLoginOf(login));
    const counted = tags.counted(next ? 'pending' : 'authenticated', realLoginOf(login));
    const others = tagsBeside(wasCounted, old).filter((tag) => !tag.startsWith(tags.former('')));
    const earlierIds = [tags.moved(firstIdOf(old)), tags.former(id)];
    const token = pending?.rememberMe && !next ? await this.rememberMe?.issue(login) : undefined;
    const ofSeries = token ? [tags.series(token.series)] : [];
    const record = {
      id: hashSecret(secret),
      tags: [...new Set([counted, ...others, ...earlierIds, ...ofSeries])],
      createdAt: old.createdAt,
      fields: {
        ...wholeFields(old.fields),
        ...factorFields(login.factors),
        ...(next && pendingFields(next)),
        ...(token && { series: token.series }),
      },
    };
    const renewed = await sessions.create(record, login, counted === wasCounted ? 1 : 0);

    // The new record comes first. A logout in between then either ends both, or makes this fail.
    if (await store.update(id, { fields: {} })) {
      await this.rememberMe?.noteMoved(old);
      await store.delete(id);
      return { ...renewed, remember: token?.cookie };
    }
    await (token ? store.deleteAll(tags.series(token.series)) : store.delete(record.id));
    return undefined;
  }
}

/** A store may give tags in any order. Without them, no revocation would find the new record. */
function tagsBeside(counted: string, record: StoredSession): string[] {
  if (record.tags?.includes(counted)) return record.tags.filter((tag) => tag !== counted);
  throw new ConfigurationError(
    'subject.verify() needs the "tags" of a session. Have get() of "session.store" give all that create() was given.',
  );
}
