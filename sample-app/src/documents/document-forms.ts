import type { FieldAccess, Subject } from 'nestjs-shiro';
import type { FolderWithPath } from '../folders/folder-paths.js';
import { html, type Content, type Html } from '../pages/html.js';
import { layout } from '../pages/layout.js';
import { textarea } from '../pages/textarea.js';
import { MAX_BODY, MAX_NOTE, MAX_TITLE } from './document-input.js';
import type { Document } from './documents.service.js';

export function newDocumentPage(
  subject: Subject,
  fields: FieldAccess,
  destinations: FolderWithPath[],
  folderId: number | null,
): string {
  const content = editor('/documents', undefined, [
    noteField(fields),
    folderChoice(destinations, folderId),
  ]);
  return layout({ subject, title: 'New document', content });
}

export function editorPage(subject: Subject, fields: FieldAccess, document: Document): string {
  const content = editor(
    `/documents/${document.id}/edit`,
    document,
    noteField(fields, document.note),
  );
  return layout({ subject, title: 'Edit document', content });
}

function editor(action: string, document: Document | undefined, moreFields: Content): Html {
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
    ${textarea('body', document?.body, html`rows="10" maxlength="${MAX_BODY}"`)} ${moreFields}
    <div class="row"><button class="primary">Save</button> <a href="/documents">Cancel</a></div>
  </form>`;
}

/** A browser sends no disabled field, so a user who may only read the note can still save. */
function noteField({ note: access }: FieldAccess, note?: string): Html | false {
  if (!access?.read) return false;
  const disabled = !access.write && html`disabled`;
  return html`<label for="note">Private note</label>
    ${textarea('note', note, html`rows="3" maxlength="${MAX_NOTE}" ${disabled}`)}`;
}

/** With each folder's owner, since anyone can make a folder of any name. */
export function folderChoice(destinations: FolderWithPath[], chosen: number | null): Html {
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
