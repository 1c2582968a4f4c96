import type { SessionSummary, Subject } from 'nestjs-shiro';
import { html, type Html } from '../pages/html.js';
import { time } from '../pages/time.js';

interface ListParts {
  subject: Subject;
  logins: SessionSummary[];
  /** Each button posts to `<path>/<id>/end`. */
  path: string;
  titleOf: (login: SessionSummary) => string;
}

export function loginList({ subject, logins, path, titleOf }: ListParts): Html {
  const items = logins.map(
    (login) =>
      html`<li>
        <div>
          <strong>${titleOf(login)}</strong>
          ${login.id === subject.session?.id && html`<span class="badge">This one</span>`}
          ${login.isRemembered && html`<span class="badge">Remembered</span>`}
          <p>${login.userAgent || 'Unknown browser'}</p>
          <p class="quiet facts">
            <span>Began ${time(login.createdAt)}</span>
            <span>Last used ${time(login.lastAccessedAt)}</span>
            <span>Expires ${time(login.expiresAt)}</span>
          </p>
        </div>
        <form method="post" action="${path}/${login.id}/end">
          <button class="danger">End</button>
        </form>
      </li>`,
  );
  return html`<ul class="items" aria-label="Logins">
    ${items}
  </ul>`;
}

export function addressOf({ address }: SessionSummary): string {
  return address ?? 'an unknown address';
}
