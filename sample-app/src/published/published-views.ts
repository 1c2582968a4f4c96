import type { Subject } from 'nestjs-shiro';
import type { Paging } from '../input/paging.js';
import { html } from '../pages/html.js';
import { layout } from '../pages/layout.js';
import { pageLinks } from '../pages/page-links.js';
import type { PublicDocument, PublicSummary } from './published.service.js';

/** `found` has one more than `limit` if there is a next page. */
export function publishedListPage(
  subject: Subject,
  found: PublicSummary[],
  { after, limit }: Required<Paging>,
): string {
  const shown = found.slice(0, limit);
  const list = html`<ul class="items" aria-label="Published documents">
    ${shown.map(({ id, title }) => html`<li><a href="/published/${id}">${title}</a></li>`)}
  </ul>`;
  const empty = after === 0 ? 'Nothing is published yet.' : 'There are no more documents.';
  const first = `/published?limit=${limit}`;
  return layout({
    subject,
    title: 'Published documents',
    content: [
      shown.length > 0 ? list : html`<p class="card">${empty}</p>`,
      pageLinks({
        first: after > 0 && first,
        next: found.length > limit && `${first}&after=${shown.at(-1)!.id}`,
      }),
    ],
  });
}

export function publishedPage(subject: Subject, { title, body }: PublicDocument): string {
  return layout({ subject, title, content: html`<article class="card">${body}</article>` });
}
