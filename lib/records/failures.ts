import type { TypeFields } from '../conditions/rule-tree.js';
import {
  isConfigurationError,
  isLimitExceededError,
  messageOf,
  quote,
  UnavailableError,
} from '../errors.js';
import type { Reporter } from '../foundation/reporter.js';
import { withDeadline } from '../overload/deadline.js';
import { Tables } from '../related/tables.js';

interface Settings {
  readonly realmTimeout: number;
  readonly reporter: Reporter;
}

/** A record type's code fails as a realm does. `source` names the part that failed. */
export function reportFailure(
  { reporter }: Settings,
  { name }: TypeFields,
  source: string,
  cause: unknown,
): UnavailableError {
  const message = `${source} failed: ${JSON.stringify(messageOf(cause))}`;
  const realm = `records:${name}`;
  reporter.log.error(message);
  reporter.emit({ type: 'realm-failure', realm, during: 'authorization', message });
  return new UnavailableError(`${source} failed.`, { cause });
}

/** Runs one look-up of related rows. All of its queries together have `realmTimeout`. */
export async function askSources<Result>(
  settings: Settings,
  type: TypeFields,
  lookUp: (tables: Tables) => Promise<Result>,
): Promise<Result> {
  const tables = new Tables();
  try {
    return await withDeadline(lookUp(tables), settings.realmTimeout, 'It');
  } catch (cause) {
    if (isConfigurationError(cause) || isLimitExceededError(cause)) throw cause;
    const blamed = tables.blamed ?? type;
    throw reportFailure(settings, blamed, `The "recordSource" of ${quote(blamed.name)}`, cause);
  } finally {
    tables.close();
  }
}
