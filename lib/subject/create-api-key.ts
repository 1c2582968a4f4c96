import { ConfigurationError } from '../errors.js';
import { describeValue } from '../foundation/option-checks.js';
import { writeOwner } from '../identity/key-owner.js';
import { isAuthenticated } from '../identity/login.js';
import { newKey } from '../realms/api-key-realm.js';
import type { SubjectState } from './subject-state.js';
import { STATE, type Subject } from './subject.js';

/**
 * Makes a key for this subject. Show `key` to its user once, store `hash` and `owner`, and have `find`
 * give that `owner`. It throws the denial for a guest, for a remembered user and under `runAs`.
 */
export function createApiKey(subject: Subject): { key: string; hash: string; owner: string };
/** Makes a key whose `principal` and `tenant` you store yourself. Prefer `createApiKey(subject)`. */
export function createApiKey(): { key: string; hash: string };
export function createApiKey(...args: unknown[]): { key: string; hash: string; owner?: string } {
  const state = (args[0] as Subject | null | undefined)?.[STATE];
  if (state) return { ...newKey(true), owner: ownerFor(state) };
  if (args.length === 0) return newKey(false);
  // `ids.map(createApiKey)` passes arguments too, so the mistake shows only when `owner` is read.
  return Object.defineProperty(newKey(false), 'owner', {
    get(): never {
      throw new ConfigurationError(
        `createApiKey was given ${describeValue(args[0])}. Give it the Subject itself, as from @CurrentSubject().`,
      );
    },
  });
}

function ownerFor(state: SubjectState): string {
  const verdict = state.settledVerdict();
  if (verdict !== true) throw state.refuse(verdict);
  const { login } = state;
  // A key passes `@RequiresAuthentication()`, which a remembered user does not.
  if (!login || !isAuthenticated(login))
    throw state.refuse({ kind: 'unauthenticated', reason: 'createApiKey needs a fresh login' });
  // The key would be the other user's, and would outlast both the `runAs` and its record in events.
  if ((login.joined?.own ?? login).previous)
    throw state.refuse({ kind: 'forbidden', reason: 'createApiKey is refused under runAs' });
  for (const [realm] of login.principals.byRealm)
    state.authorizer.prefixes.checkRealm(realm, 'The subject of createApiKey');
  return writeOwner(login);
}
