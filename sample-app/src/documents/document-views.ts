import type { Subject } from 'nestjs-shiro';
import { ownerAndFolder } from '../folders/folder-links.js';
import type { Folder } from '../folders/folder-lists.js';
import type { FolderWithPath } from '../folders/folder-paths.js';
import { html, type Content, type Html } from '../pages/html.js';
import { layout } from '../pages/layout.js';
import { pageLinks } from '../pages/page-links.js';
import { sharing } from '../sharing/share-views.js';
import type { Actions } from './document-actions.js';
import { MAX_BODY, MAX_TITLE } from './document-input.js';
import type { Listing } from './document-listing.js';
import type { Document, DocumentSummary, Share } from './documents.service.js';

/** Given only to those who may share the document. */
interface Access {
  shares: Share[];
  destinations: FolderWithPath[];
}

export function listPage(subject: Subject, listing: Listing): string {
  return layout({
    subject,
    title: 'Documents',
    tools:
      subject.isPermitted('doc:create') &&
      html`<a class="button primary" href="/documents/new">New document</a>`,
    content: documentTable(listing, '/documents', 'Nothing is shared with you yet.'),
  });
}

/** `path` is that of the page which shows it. */
export function documentTable(listing: Listing, path: string, ifNone: string): Content {
  const rows = listing.documents.map(
    (document) =>
      html`<tr>
        <th scope="row">
          <a href="/documents/${document.id}">${document.title}</a> ${badge(document)}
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
    tools: [badge(document), buttons(actions, document)],
    content: html`${ownerAndFolder(document.owner, folder)}
      <article class="card">${document.body}</article>
      ${access && sharing(`/documents/${document.id}/shares`, 'username', access.shares)}
      ${access && moving(document, access.destinations)}`,
  });
}

export function newDocumentPage(
  subject: Subject,
  destinations: FolderWithPath[],
  folderId: number | null,
): string {
  const content = editor('/documents', undefined, folderChoice(destinations, folderId));
  return layout({ subject, title: 'New document', content });
}

export function editorPage(subject: Subject, document: Document): string {
  const content = editor(`/documents/${document.id}/edit`, document);
  return layout({ subject, title: 'Edit document', content });
}

function editor(action: string, document: Document | undefined, moreFields?: Html): Html {
  // A browser drops a line break that comes straight after <textarea>.
  const body = `\n${document?.body ?? ''}`;
  return html`<form class="card stack" method="post" action="${action}">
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
    ${moreFields}
    <div class="row"><button class="primary">Save</button> <a href="/documents">Cancel</a></div>
  </form>`;
}

function links({ limit, isFirst, nextAfter }: Listing, path: string): Html | false {
  const first = `${path}?limit=${limit}`;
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

/** With each folder's owner, since anyone can make a folder of any name. */
function folderChoice(destinations: FolderWithPath[], chosen: number | null): Html {
  const options = destinations.map(
    ({ id, path, owner }) =>
      html`<option value="${id}" ${id === chosen && html`selected`}>${owner}: ${path}</option>`,
  );
  return html`<label for="folderId">Folder</label>
    <select id="folderId" name="folderId">
      <option value="">No folder</option>
      ${options}
    </select>`;
}
