import type { SessionSummary, Subject } from 'nestjs-shiro';
import { keyForm, keyList } from '../keys/key-views.js';
import type { KeySummary } from '../keys/keys.service.js';
import { addressOf, loginList } from '../login/login-list.js';
import { html } from '../pages/html.js';
import { layout } from '../pages/layout.js';

export function accountPage(
  subject: Subject,
  logins: SessionSummary[],
  keys: KeySummary[],
): string {
  const titleOf = (login: SessionSummary): string => `From ${addressOf(login)}`;
  return layout({
    subject,
    title: 'Account',
    content: html`<h2>Logins</h2>
      ${loginList({ subject, logins, path: '/account/logins', titleOf })}
      <form class="row" method="post" action="/account/logout-everywhere">
        <button class="danger">Log out everywhere</button>
        <span class="quiet">Also ends remembered browsers that are idle, and so not listed.</span>
      </form>
      <h2>API keys</h2>
      ${keyList(keys)}
      <h2>New key</h2>
      ${keyForm()}`,
  });
}
