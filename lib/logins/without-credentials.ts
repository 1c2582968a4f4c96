import { unescape } from 'node:querystring';
import { inspect } from 'node:util';
import type { HttpRequest } from '../filters/http-request.js';

/** A guard's message may repeat the token, key or password that it refused, as sent or decoded. */
export function withoutCredentials(
  message: string,
  { originalUrl, headers, request }: HttpRequest,
): string {
  const basic = Buffer.from(headers.authorization?.split(' ').at(-1) ?? '', 'base64').toString();
  const head = [originalUrl, ...Object.values(headers)].join(' ');
  const body = inspect((request as { body?: unknown }).body ?? '', { depth: 4 });
  const sent = [head, unescape(head), basic, body].join(' ');
  return message
    .slice(0, 512)
    .replace(/[\p{L}\p{N}]{4,}/gu, (word) => (sent.includes(word) ? '[hidden]' : word));
}
