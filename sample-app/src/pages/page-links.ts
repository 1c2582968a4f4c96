import { html, type Html } from './html.js';

/** Each is an address, or `false` for no link. */
export function pageLinks({ first, next }: Record<'first' | 'next', string | false>): Html | false {
  if (!first && !next) return false;
  return html`<nav class="row pages" aria-label="Pages">
    ${first && html`<a href="${first}">First page</a>`}
    ${next && html`<a class="push" rel="next" href="${next}">Next page</a>`}
  </nav>`;
}
