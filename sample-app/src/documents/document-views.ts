import type { Subject } from 'nestjs-shiro';
import { html, type Html } from '../pages/html.js';
import { layout } from '../pages/layout.js';
import { pageLinks } from '../pages/page-links.js';
import type { Actions } from './document-actions.js';
import { MAX_BODY, MAX_TITLE } from './document-input.js';
import type { Document, DocumentSummary, Share } from './documents.service.js';

interface Listing {
  documents: DocumentSummary[];
  limit: number;
  isFirst: boolean;
  /** Unset on the last page. */
  nextAfter: number | undefined;
}

export function listPage(subject: Subject, actions: Actions, listing: Listing): string {
  const rows = listing.documents.map(
    (document) =>
      html`<tr>
        <th scope="row">
          <a href="/documents/${document.id}">${document.title}</a> ${badge(document)}
        </th>
        <td>${document.owner}</td>
        <td>${document.department ?? ''}</td>
        <td>${buttons(actions, document)}</td>
      </tr>`,
  );
  const table = html`<table>
    <thead>
      <tr>
        <th>Title</th>
        <th>Owner</th>
        <th>Department</th>
        <th class="end">Actions</th>
      </tr>
    </thead>
    <tbody>
      ${rows}
    </tbody>
  </table>`;
  const empty = listing.isFirst
    ? 'Nothing is shared with you yet.'
    : 'There are no more documents.';
  return layout({
    subject,
    title: 'Documents',
    tools:
      subject.isPermitted('doc:create') &&
      html`<a class="button primary" href="/documents/new">New document</a>`,
    content: [rows.length > 0 ? table : html`<p class="card">${empty}</p>`, links(listing)],
  });
}

/** `shares` is given only to those who may change them. */
export function documentPage(
  subject: Subject,
  actions: Actions,
  document: Document,
  shares?: Share[],
): string {
  return layout({
    subject,
    title: document.title,
    tools: [badge(document), buttons(actions, document)],
    content: html`<p class="quiet">Owned by ${document.owner}</p>
      <article class="card">${document.body}</article>
      ${shares && sharing(document, shares)}`,
  });
}

export function editorPage(subject: Subject, document?: Document): string {
  const action = document ? `/documents/${document.id}/edit` : '/documents';
  // A browser drops a line break that comes straight after <textarea>.
  const body = `\n${document?.body ?? ''}`;
  return layout({
    subject,
    title: document ? 'Edit document' : 'New document',
    content: html`<form class="card stack" method="post" action="${action}">
      <label for="title">Title</label>
      <input
        id="title"
        name="title"
        value="${document?.title}"
        maxlength="${MAX_TITLE}"
        pattern=".*\\S.*"
        required
        autofocus
      />
      <label for="body">Text</label>
      <textarea id="body" name="body" rows="10" maxlength="${MAX_BODY}">${body}</textarea>
      <div class="row"><button class="primary">Save</button> <a href="/documents">Cancel</a></div>
    </form>`,
  });
}

function links({ limit, isFirst, nextAfter }: Listing): Html | false {
  const first = `/documents?limit=${limit}`;
  return pageLinks({
    first: !isFirst && first,
    next: nextAfter !== undefined && `${first}&after=${nextAfter}`,
  });
}

function badge({ archived }: DocumentSummary): Html | false {
  return archived && html`<span class="badge">Archived</span>`;
}

function buttons(actions: Actions, document: DocumentSummary): Html {
  const { id, title } = document;
  const edit = html`<a class="button" href="/documents/${id}/edit" aria-label="Edit ${title}"
    >Edit</a
  >`;
  const remove = html`<form method="post" action="/documents/${id}/delete">
    <button class="danger" aria-label="Delete ${title}">Delete</button>
  </form>`;
  return html`<div class="row end">
    ${actions.edit.includes(document) && edit} ${actions.delete.includes(document) && remove}
  </div>`;
}

function sharing({ id }: Document, shares: Share[]): Html {
  const items = shares.map(({ username, access }) => html`<li>${username} may ${access}</li>`);
  return html`<h2>Sharing</h2>
    <div class="card">
      ${
        items.length > 0
          ? html`<ul>
              ${items}
            </ul>`
          : html`<p>Shared with nobody.</p>`
      }
      <form class="row" method="post" action="/documents/${id}/shares">
        <label for="username">User</label>
        <input id="username" name="username" required />
        <label for="access">Access</label>
        <select id="access" name="access">
          <option>read</option>
          <option>edit</option>
          <option>none</option>
        </select>
        <button>Share</button>
      </form>
    </div>`;
}
