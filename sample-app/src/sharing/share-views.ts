import { html, type Html } from '../pages/html.js';

const LABELS = { username: 'User', group: 'Group' };

/** `holder` is the key that names whom a share is for, in `shares` and in the form. */
export function sharing<Holder extends keyof typeof LABELS>(
  action: string,
  holder: Holder,
  shares: Record<NoInfer<Holder> | 'access', string>[],
): Html {
  const items = shares.map((share) => html`<li>${share[holder]} may ${share.access}</li>`);
  return html`<h2>Sharing</h2>
    <div class="card">
      ${
        items.length > 0
          ? html`<ul>
              ${items}
            </ul>`
          : html`<p>Shared with no ${LABELS[holder].toLowerCase()}.</p>`
      }
      <form class="row" method="post" action="${action}">
        <label for="${holder}">${LABELS[holder]}</label>
        <input id="${holder}" name="${holder}" required />
        <label for="access">Access</label>
        <select id="access" name="access">
          <option>read</option>
          <option>edit</option>
          <option>none</option>
        </select>
        <button>Share</button>
      </form>
    </div>`;
}
