import type { Subject } from 'nestjs-shiro';
import { ownerAndFolder } from '../folders/folder-links.js';
import type { Folder } from '../folders/folder-lists.js';
import type { FolderWithPath } from '../folders/folder-paths.js';
import { html, type Content, type Html } from '../pages/html.js';
import { layout } from '../pages/layout.js';
import { pageLinks } from '../pages/page-links.js';
import { sharing } from '../sharing/share-views.js';
import type { Actions } from './document-actions.js';
import { folderChoice } from './document-forms.js';
import { MAX_NOTE, type Search } from './document-input.js';
import type { Listing } from './document-listing.js';
import type { Document, DocumentSummary, Share } from './documents.service.js';

/** Given only to those who may share the document. */
interface Access {
  shares: Share[];
  destinations: FolderWithPath[];
}

export function listPage(subject: Subject, listing: Listing, { note }: Search): string {
  const table =
    note === undefined
      ? documentTable(listing, '/documents', 'Nothing is shared with you yet.')
      : documentTable(
          listing,
          `/documents?note=${encodeURIComponent(note)}`,
          'No note that you may read has that text.',
        );
  return layout({
    subject,
    title: 'Documents',
    tools:
      subject.isPermitted('doc:create') &&
      html`<a class="button primary" href="/documents/new">New document</a>`,
    content: html`<form class="row search" role="search" action="/documents">
        <label for="note">Search private notes</label>
        <input id="note" name="note" type="search" value="${note}" maxlength="${MAX_NOTE}" />
        <button>Search</button>
      </form>
      ${table}`,
  });
}

/** `path` is that of the page which shows it, with its search. */
export function documentTable(listing: Listing, path: string, ifNone: string): Content {
  const rows = listing.documents.map(
    (document) =>
      html`<tr>
        <th scope="row">
          <a href="/documents/${document.id}">${document.title}</a> ${badges(document)}
        </th>
        <td>${document.owner}</td>
        <td>${document.department ?? ''}</td>
        <td>${buttons(listing.actions, document)}</td>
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
  const empty = listing.isFirst ? ifNone : 'There are no more documents.';
  return [rows.length > 0 ? table : html`<p class="card">${empty}</p>`, links(listing, path)];
}

/** `folder` is given only to those who may read it. */
export function documentPage(
  subject: Subject,
  actions: Actions,
  document: Document,
  folder: Folder | undefined,
  access?: Access,
): string {
  return layout({
    subject,
    title: document.title,
    tools: [badges(document), buttons(actions, document)],
    content: html`${ownerAndFolder(document.owner, folder)}
      <article class="card">${document.body}</article>
      ${
        !!document.note &&
        html`<h2>Private note</h2>
          <aside class="card">${document.note}</aside>`
      }
      ${actions.publish.includes(document) && publishing(document)}
      ${access && sharing(`/documents/${document.id}/shares`, 'username', access.shares)}
      ${access && moving(document, access.destinations)}`,
  });
}

function links({ limit, isFirst, nextAfter }: Listing, path: string): Html | false {
  const first = `${path}${path.includes('?') ? '&' : '?'}limit=${limit}`;
  return pageLinks({
    first: !isFirst && first,
    next: nextAfter !== undefined && `${first}&after=${nextAfter}`,
  });
}

function badges({ archived, published }: DocumentSummary): Content {
  return [
    archived && html`<span class="badge">Archived</span> `,
    published && html`<span class="badge">Published</span>`,
  ];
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

function moving({ id, folderId }: Document, destinations: FolderWithPath[]): Html {
  const isElsewhere = folderId !== null && !destinations.some((folder) => folder.id === folderId);
  return html`<h2>Move</h2>
    <div class="card">
      <p>
        ${isElsewhere && 'It is now in a folder that you may not edit.'} Whoever may read or edit
        its folder may do the same to it.
      </p>
      <form class="row" method="post" action="/documents/${id}/folder">
        ${folderChoice(destinations, folderId)} <button>Move</button>
      </form>
    </div>`;
}

function publishing({ id, published }: Document): Html {
  const state = published
    ? html`Anyone can read its title and text at <a href="/published/${id}">/published/${id}</a>.`
    : 'Once it is published, anyone can read its title and text with no login.';
  return html`<h2>Publishing</h2>
    <form class="card" method="post" action="/documents/${id}/published">
      <p>${state}</p>
      <button name="published" value="${String(!published)}">
        ${published ? 'Withdraw' : 'Publish'}
      </button>
    </form>`;
}
