import { html, type Html } from '../pages/html.js';
import type { Folder } from './folder-lists.js';

/** The line under the heading of a document or a folder. */
export function ownerAndFolder(owner: string, folder: Folder | undefined): Html {
  const place = folder && html`, in <a href="/folders/${folder.id}">${folder.name}</a>`;
  return html`<p class="quiet">Owned by ${owner}${place}</p>`;
}
