import type { Subject } from 'nestjs-shiro';
import type { Listing } from '../documents/document-listing.js';
import { documentTable } from '../documents/document-views.js';
import { html, type Html } from '../pages/html.js';
import { layout } from '../pages/layout.js';
import { sharing } from '../sharing/share-views.js';
import { MAX_FOLDER_NAME } from './folder-input.js';
import { ownerAndFolder } from './folder-links.js';
import type { Folder } from './folder-lists.js';
import { withPaths, type FolderWithPath } from './folder-paths.js';
import type { FolderShare } from './folders.service.js';

interface Contents {
  /** Given only to those who may read it. */
  parent: Folder | undefined;
  subfolders: Folder[];
  listing: Listing;
  mayEdit: boolean;
  /** Given only to those who may change them. */
  shares: FolderShare[] | undefined;
}

export function foldersPage(subject: Subject, folders: FolderWithPath[]): string {
  return layout({
    subject,
    title: 'Folders',
    content: [
      folderList(folders) || html`<p class="card">No folder is shared with you yet.</p>`,
      subject.isPermitted('folder:create') && folderForm(),
    ],
  });
}

export function folderPage(subject: Subject, folder: Folder, contents: Contents): string {
  const { parent, subfolders, listing, mayEdit, shares } = contents;
  const path = `/folders/${folder.id}`;
  return layout({
    subject,
    title: folder.name,
    tools:
      mayEdit &&
      subject.isPermitted('doc:create') &&
      html`<a class="button primary" href="/documents/new?folderId=${folder.id}">New document</a>`,
    content: [
      ownerAndFolder(folder.owner, parent),
      folderList(withPaths(subfolders)),
      mayEdit && folderForm(folder),
      html`<h2>Documents</h2>`,
      documentTable(listing, path, 'There are no documents here.'),
      shares && sharing(`${path}/shares`, 'group', shares),
      shares &&
        folder.parentId !== null &&
        html`<p class="quiet">The shares of the folders above it hold here too.</p>`,
    ],
  });
}

function folderList(folders: FolderWithPath[]): Html | false {
  if (folders.length === 0) return false;
  const items = folders.map(
    ({ id, path, owner }) =>
      html`<li><a href="/folders/${id}">${path}</a> <span class="quiet">${owner}</span></li>`,
  );
  return html`<ul class="items" aria-label="Folders">
    ${items}
  </ul>`;
}

function folderForm(parent?: Folder): Html {
  return html`<form class="card row" method="post" action="/folders">
    <input type="hidden" name="parentId" value="${parent?.id}" />
    <label for="name">New folder</label>
    <input id="name" name="name" maxlength="${MAX_FOLDER_NAME}" pattern=".*\\S.*" required />
    <button>Create</button>
  </form>`;
}
