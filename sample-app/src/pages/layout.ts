import type { Subject } from 'nestjs-shiro';
import { html, type Content, type Html } from './html.js';

interface PageParts {
  subject?: Subject;
  title: string;
  /** Shown beside the heading. */
  tools?: Content;
  content: Content;
  isNarrow?: boolean;
}

const FOR_GUESTS = html`<nav class="row"><a href="/published">Published</a></nav>
  <a class="push" href="/login">Log in</a>`;

export function layout({ subject, title, tools, content, isNarrow }: PageParts): string {
  return html`<!doctype html>
    <html lang="en">
      <head>
        <meta charset="utf-8" />
        <meta name="viewport" content="width=device-width, initial-scale=1" />
        <title>${title}</title>
        <link rel="icon" href="data:," />
        <link rel="stylesheet" href="/assets/style.css" />
      </head>
      <body>
        <header class="row">
          <strong>nestjs-shiro sample</strong>
          ${subject && (subject.principal === undefined ? FOR_GUESTS : navigation(subject))}
        </header>
        <main class="${isNarrow && 'narrow'}">
          <div class="row heading">
            <h1>${title}</h1>
            ${tools}
          </div>
          ${content}
        </main>
      </body>
    </html>`.markup;
}

function navigation(subject: Subject): Html {
  const forAdmins = html`<a href="/admin/groups">Groups</a>
    <a href="/admin/online">Online</a>
    <a href="/admin/access-map">Access map</a>`;
  return html`<nav class="row">
      <a href="/documents">Documents</a>
      <a href="/folders">Folders</a>
      <a href="/published">Published</a>
      ${subject.isPermitted('role:assign') && html`<a href="/admin/users">Users</a>`}
      ${subject.isPermitted('role:edit') && html`<a href="/admin/roles">Roles</a>`}
      ${subject.hasRole('admin') && forAdmins}
      <a href="/account">Account</a>
      <a href="/swagger">API</a>
    </nav>
    <form class="row push" method="post" action="/logout">
      <span class="quiet">${subject.principal}${subject.isRemembered && ' (remembered)'}</span>
      <button>Log out</button>
    </form>`;
}
