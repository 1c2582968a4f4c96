/** No script runs in a page, and no cache keeps it past a logout. */
export const PAGE_HEADERS: Readonly<Record<string, string>> = {
  'Content-Type': 'text/html; charset=utf-8',
  'Content-Security-Policy': `default-src 'none'; style-src 'self'; img-src data:; form-action 'self'; frame-ancestors 'none'`,
  'Cache-Control': 'no-store',
};
