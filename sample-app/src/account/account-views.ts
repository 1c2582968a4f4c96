import type { SessionSummary, Subject } from 'nestjs-shiro';
import { factorSummary } from '../factors/factor-views.js';
import type { FactorState } from '../factors/factors.service.js';
import { keyList } from '../keys/key-views.js';
import type { KeySummary } from '../keys/keys.service.js';
import { addressOf, loginList } from '../login/login-list.js';
import { html } from '../pages/html.js';
import { layout } from '../pages/layout.js';

export function accountPage(
  subject: Subject,
  logins: SessionSummary[],
  keys: KeySummary[],
  factor: FactorState,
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
      <h2>Second factor</h2>
      ${factorSummary(factor)}
      <h2>API keys</h2>
      ${keyList(keys)}
      <div class="row"><a class="button" href="/account/keys/new">New key</a></div>`,
  });
}
