/** One slash, and nothing that a browser would read as a second: it cannot leave this origin. */
const LOCAL_URL = /^\/(?![/\\])[\x21-\x7e]{0,2047}$/;

export function isLocalUrl(url: unknown): url is string {
  return typeof url === 'string' && LOCAL_URL.test(url);
}

export function withoutQuery(url: string): string {
  const mark = url.indexOf('?');
  return mark === -1 ? url : url.slice(0, mark);
}
