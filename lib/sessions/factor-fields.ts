// What a session holds of factors. Users' stores keep this, so a change needs a new version.
// An older release overlooks both fields. That is safe, since it asks for no factor.
import { isFactorName } from '../foundation/factor-name.js';
import { isRecord } from '../foundation/option-checks.js';
import { NO_FACTORS, type FactorNeeds, type Factors } from '../identity/factors.js';
import type { StoredSession } from './session-store.js';

const VERSION = 1;

type Fields = StoredSession['fields'];

/** What a login that waits for a factor keeps until it is whole. */
export interface Pending {
  readonly needs: FactorNeeds;
  /** Whether the user has asked to be remembered. */
  readonly rememberMe: boolean;
}

/** `null` marks a login that can have none, such as one by an API key. */
export function factorFields(times: Factors | undefined): Fields {
  if (times !== undefined && Object.keys(times).length === 0) return {};
  return { factors: JSON.stringify({ version: VERSION, times: times ?? null }) };
}

/** A field that is missing or cannot be read proves nothing. */
export function readFactors({ factors }: Fields): Factors | undefined {
  const times = parse(factors)?.times;
  if (times === null) return undefined;
  const isWhole = isRecord(times) && Object.values(times).every(Number.isFinite);
  return isWhole ? Object.freeze(times as Factors) : NO_FACTORS;
}

/**
 * The first two releases take a record of any kind but `token` for a session. So a pending login is
 * stored as a remember-me record with no `token`, which no cookie of any release can match.
 */
export function pendingFields({ needs, rememberMe }: Pending): Fields {
  return {
    kind: 'token',
    replaced: '[]',
    pending: JSON.stringify({ version: VERSION, needs, rememberMe }),
  };
}

/** The fields of a pending login, as they will be once it is whole. */
export function wholeFields({ pending: _, replaced: __, ...fields }: Fields): Fields {
  return { ...fields, kind: 'authenticated' };
}

/** `undefined` for any other record, and for one that cannot be read. */
export function readPending({ pending }: Fields): Pending | undefined {
  if (pending === undefined) return undefined;
  const { needs, rememberMe } = parse(pending) ?? {};
  const isListOf = (value: unknown, holds: (item: unknown) => boolean): boolean =>
    Array.isArray(value) && value.length > 0 && value.every(holds);
  return isListOf(needs, (names) => isListOf(names, isFactorName))
    ? { needs: needs as FactorNeeds, rememberMe: rememberMe === true }
    : undefined;
}

function parse(field: string | undefined): Record<string, unknown> | undefined {
  if (field === undefined) return undefined;
  try {
    const json = JSON.parse(field) as Record<string, unknown>;
    return json.version === VERSION ? json : undefined;
  } catch {
    return undefined;
  }
}
