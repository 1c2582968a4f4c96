import type { Subject } from 'nestjs-shiro';
import { html, type Html } from '../pages/html.js';
import { layout } from '../pages/layout.js';
import { time } from '../pages/time.js';
import { MAX_KEY_NAME, type KeyAccess } from './key-input.js';
import { KEY_HEADER } from './key.realm.js';
import type { KeySummary, NewKey } from './keys.service.js';

const LABELS: Record<KeyAccess, string> = { read: 'Read-only', full: 'Full' };

export function keyList(keys: KeySummary[]): Html {
  if (keys.length === 0) return html`<p class="card">You have no keys.</p>`;
  const items = keys.map(
    ({ id, name, access, createdAt }) =>
      html`<li>
        <div>
          <strong>${name}</strong> <span class="badge">${LABELS[access]}</span>
          <p class="quiet">Made ${time(createdAt)}</p>
        </div>
        <form method="post" action="/account/keys/${id}/revoke">
          <button class="danger" aria-label="Revoke ${name}">Revoke</button>
        </form>
      </li>`,
  );
  return html`<ul class="items" aria-label="API keys">
    ${items}
  </ul>`;
}

export function keyFormPage(subject: Subject): string {
  const content = html`<form class="card stack" method="post" action="/account/keys">
    <label for="name">Name</label>
    <input id="name" name="name" maxlength="${MAX_KEY_NAME}" pattern=".*\\S.*" required />
    <label class="tick">
      <input type="radio" name="access" value="read" checked /> Read-only: reads what you may read,
      but no private note
    </label>
    <label class="tick">
      <input type="radio" name="access" value="full" /> Full: all that you may do to documents,
      except publish
    </label>
    <div class="row"><button class="primary">Make key</button> <a href="/account">Cancel</a></div>
  </form>`;
  return layout({ subject, title: 'New key', content });
}

export function newKeyPage(subject: Subject, { name, access, key }: NewKey): string {
  return layout({
    subject,
    title: 'Your new key',
    content: html`<p class="notice" role="status">Copy it now. It will not be shown again.</p>
      <div class="card">
        <p><strong>${name}</strong> <span class="badge">${LABELS[access]}</span></p>
        <p><code class="secret">${key}</code></p>
        <p class="quiet">Send it in the header ${KEY_HEADER}.</p>
        <a href="/account">Back to your account</a>
      </div>`,
  });
}
