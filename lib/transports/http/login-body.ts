import type { IncomingMessage } from 'node:http';
import { RefusalError } from '../../subject/verdict.js';

const MAX_BYTES = 16 * 1024;

/**
 * The gate runs before the adapter's body parsers, and so reads a login's small body itself.
 * `given` is what a parser has made of it, or the bytes that a serverless adapter has put there.
 */
export async function loginBodyOf(
  request: IncomingMessage,
  given: unknown,
  fields: readonly string[],
): Promise<unknown> {
  const isUnparsed = typeof given === 'string' || ArrayBuffer.isView(given);
  if (given != null && !isUnparsed) return given;
  const type = request.headers['content-type']?.split(';')[0]!.trim().toLowerCase();
  const isJson = type === 'application/json';
  if (!isJson && type !== 'application/x-www-form-urlencoded') return undefined;
  if (!isUnparsed && !request.readable) return undefined;

  const chunks: Buffer[] = [];
  let length = 0;
  try {
    for await (const chunk of isUnparsed ? [given] : request.iterator({ destroyOnReturn: false })) {
      const bytes = Buffer.from(chunk as Buffer);
      if ((length += bytes.length) > MAX_BYTES) break;
      chunks.push(bytes);
    }
  } catch {
    // The client has hung up. Nest would log any other error, with its stack, for each such request.
    throw new RefusalError({ kind: 'invalid-request', reason: 'The body of a login was cut off.' });
  }
  if (length > MAX_BYTES) {
    request.resume();
    const reason = 'The body of a login is limited to 16 KiB.';
    throw new RefusalError({ kind: 'invalid-request', status: 413, reason });
  }
  const text = Buffer.concat(chunks).toString();
  return isJson ? parseJson(text) : parseForm(text, fields);
}

function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    // The parser's message would quote the body, password and all.
    return undefined;
  }
}

/** A repeated field becomes an array, as it does in the adapters' parsers. */
function parseForm(text: string, fields: readonly string[]): object {
  const form = new URLSearchParams(text);
  return Object.fromEntries(
    fields.map((name) => {
      const values = form.getAll(name);
      return [name, values.length > 1 ? values : values[0]];
    }),
  );
}
