import { isUtf8 } from 'node:buffer';
import { ConfigurationError } from '../errors.js';
import { idText, mayBeRounded, ROUNDING_FIX } from '../foundation/id-text.js';
import { describeValue, isRecord } from '../foundation/option-checks.js';

export type Row = Record<string, unknown>;

/** `source` names the query, for the error. */
export function toRows(result: unknown, source: string): readonly Row[] {
  if (Array.isArray(result) && result.every(isRecord)) return result;
  let mistake = `${describeValue(result)}. Return an array with one object for each row.`;
  if (Array.isArray((result as { rows?: unknown } | undefined)?.rows)) {
    mistake = 'a result object. Return its "rows".';
  } else if (Array.isArray(result) && Array.isArray(result[0])) {
    mistake = 'arrays in place of row objects. With mysql2, return the first of [rows, fields].';
  }
  throw new ConfigurationError(`For ${source}, the "query" function gave ${mistake}`);
}

/** SQL takes `AS Locked` for `locked`, and some drivers keep the capital. */
export function inLowerCase(row: Row): Row {
  if (Object.keys(row).every((name) => name === name.toLowerCase())) return { ...row };
  return Object.fromEntries(
    Object.entries(row).map(([name, value]) => [name.toLowerCase(), value]),
  );
}

/** A column as text, whichever type the driver chose for it. SQL's NULL stays `null`. */
export function readText(row: Row, column: string, source: string): string | null {
  const value = row[column];
  if (value === null) return null;
  const isBytes = ArrayBuffer.isView(value);
  const text =
    isBytes && isUtf8(value as Uint8Array)
      ? Buffer.from(value as Uint8Array).toString()
      : idText(value);
  if (text !== undefined) return text;
  if (value === undefined) {
    throw new ConfigurationError(
      `The rows of ${source} have no column "${column}". Select one, with AS ${column}.`,
    );
  }

  let problem = `${describeValue(value)}. Select text, one value a row.`;
  if (mayBeRounded(value))
    problem = `a number past 2^53, which may have been rounded. ${ROUNDING_FIX}`;
  // Decoding would turn each byte that is no text into one same character.
  if (isBytes)
    problem = 'bytes that are not UTF-8, so that two ids could read alike. Select them as hex.';
  throw new ConfigurationError(`In the rows of ${source}, "${column}" holds ${problem}`);
}

/** As `JdbcRealm` keeps it. */
export function readBase64Salt(row: Row, source: string): Buffer | null {
  const text = readText(row, 'salt', source)?.trim();
  if (text === undefined) return null;
  if (/^[A-Za-z0-9+/]*={0,2}$/.test(text)) return Buffer.from(text, 'base64');
  throw new ConfigurationError(
    `In the rows of ${source}, "salt" is not base64. If it is used as it stands, remove "saltEncoding".`,
  );
}

/** Drivers spell "false" in several ways. All else counts as set, such as the date of a lock. */
export function isSet(flag: unknown): boolean {
  if (ArrayBuffer.isView(flag)) return (flag as Uint8Array).some((byte) => byte !== 0);
  return Boolean(flag) && !/^0(?:\.0+)?$/.test(idText(flag) ?? '');
}
