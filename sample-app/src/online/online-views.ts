import type { SessionPage, SessionSummary, Subject } from 'nestjs-shiro';
import type { CursorPaging } from '../input/paging.js';
import { addressOf, loginList } from '../login/login-list.js';
import { html } from '../pages/html.js';
import { layout } from '../pages/layout.js';
import { pageLinks } from '../pages/page-links.js';

const PATH = '/admin/online';

export function onlinePage(subject: Subject, page: SessionPage, asked: CursorPaging): string {
  const titleOf = (login: SessionSummary): string => `${login.principal}, from ${addressOf(login)}`;
  const first = `${PATH}?limit=${asked.limit}`;
  return layout({
    subject,
    title: 'Online',
    content: [
      page.sessions.length > 0
        ? loginList({ subject, logins: page.sessions, path: PATH, titleOf })
        : html`<p class="card">There are no logins on this page.</p>`,
      pageLinks({
        first: asked.cursor !== undefined && first,
        next: page.cursor !== undefined && `${first}&cursor=${page.cursor}`,
      }),
    ],
  });
}
