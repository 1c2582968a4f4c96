import { hash } from 'node:crypto';

/** Cookies and stored sessions hold these, so it must not change. */
export function digestOf(text: string): string {
  return hash('sha256', text, 'base64url');
}
