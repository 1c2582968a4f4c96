import type { Subject } from 'nestjs-shiro';
import { html } from '../pages/html.js';
import { layout } from '../pages/layout.js';

export function loginPage(
  subject: Subject,
  { hasFailed, hasExpired }: Record<'hasFailed' | 'hasExpired', boolean>,
): string {
  return layout({
    subject,
    title: 'Log in',
    isNarrow: true,
    content: html`${hasFailed && html`<p class="notice problem" role="alert">Wrong username or password.</p>`}
      ${hasExpired && html`<p class="notice" role="status">Your login has run out. Begin again.</p>`}
      ${subject.isRemembered && html`<p class="notice">Give your password again to go on.</p>`}
      <form class="card stack" method="post" action="/login">
        <label for="username">Username</label>
        <input
          id="username"
          name="username"
          value="${subject.principal}"
          autocomplete="username"
          autocapitalize="none"
          required
          autofocus
        />
        <label for="password">Password</label>
        <input
          id="password"
          name="password"
          type="password"
          autocomplete="current-password"
          required
        />
        <label class="tick"><input type="checkbox" name="rememberMe" /> Remember me</label>
        <button class="primary">Log in</button>
      </form>
      <p class="quiet">The app printed its demo users when it started.</p>`,
  });
}

export function deniedPage(subject: Subject): string {
  return layout({
    subject,
    title: 'Access denied',
    content: html`<div class="card">
      <p>
        You are logged in as ${subject.principal}, who may not do that. Ask the document's owner or
        an admin. Nobody may change a document that is archived or deleted.
      </p>
      <a href="/documents">Back to your documents</a>
    </div>`,
  });
}
