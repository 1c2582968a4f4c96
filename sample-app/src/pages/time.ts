import { html, type Html } from './html.js';

/** In UTC, since no script runs in a page to ask for the reader's zone. */
export function time(date: Date): Html {
  const iso = date.toISOString();
  return html`<time datetime="${iso}">${iso.slice(0, 10)} ${iso.slice(11, 16)} UTC</time>`;
}
