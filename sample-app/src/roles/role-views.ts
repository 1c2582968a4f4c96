import type { Catalogue, Subject } from 'nestjs-shiro';
import { checkbox } from '../pages/checkbox.js';
import { html, type Html } from '../pages/html.js';
import { layout } from '../pages/layout.js';
import { textarea } from '../pages/textarea.js';
import { mayGive } from './may-give.js';
import { MAX_TYPED, ROLE_NAME, type RoleForm } from './role-input.js';
import { ADMIN, type Role } from './role-rows.js';

type Entry = Catalogue['permissions'][number];

export function rolesPage(subject: Subject, roles: Role[], isSaved: boolean): string {
  return layout({
    subject,
    title: 'Roles',
    content: html`${isSaved && html`<p class="notice" role="status">Saved. It applies from each user's next request.</p>`}
      <ul class="items" aria-label="Roles">
        ${roles.map(item)}
      </ul>
      <form class="card row" method="post" action="/admin/roles">
        <label for="name">New role</label>
        <input
          id="name"
          name="name"
          pattern="${ROLE_NAME}"
          title="Small letters, digits and hyphens"
          autocapitalize="none"
          required
        />
        <button>Create</button>
      </form>`,
  });
}

export function rolePage(
  subject: Subject,
  catalogue: Catalogue,
  role: Role,
  { ticked, typed }: RoleForm = formOf(catalogue, role),
  problems: string[] = [],
): string {
  const groups = catalogue.permissions.map((entry) => {
    const boxes = choicesOf(entry).map(({ value, label }) =>
      checkbox({
        name: 'ticked',
        value,
        label,
        isTicked: ticked.includes(value),
        isFixed: !mayGive(subject, value),
      }),
    );
    return html`<fieldset class="grants">
      <legend>
        <code>${entry.permission}</code> <span class="quiet">${entry.description}</span>
      </legend>
      <div class="row">${boxes}</div>
    </fieldset>`;
  });
  const alert = html`<div class="notice problem" role="alert">
    <p><strong>Nothing was saved.</strong></p>
    ${problems.map((problem) => html`<p>${problem}</p>`)}
  </div>`;
  return layout({
    subject,
    title: `Role ${role.name}`,
    content: html`${problems.length > 0 && alert}
      <p class="quiet">
        You can change only what you hold yourself. A user needs no role for their own documents and
        folders.
      </p>
      <form class="card stack" method="post" action="/admin/roles/${role.id}">
        <label for="typed"
          >Typed grants, one to a line, such as <code>doc:read,edit:*:dept</code></label
        >
        ${textarea('typed', typed, html`rows="3" maxlength="${MAX_TYPED}" autocapitalize="none"`)}
        <div>${groups}</div>
        <div class="row">
          <button class="primary">Save</button> <a href="/admin/roles">Cancel</a>
        </div>
      </form>`,
  });
}

function item({ id, name, grants }: Role): Html {
  const edit = html`<a class="button" href="/admin/roles/${id}" aria-label="Edit ${name}">Edit</a>`;
  return html`<li>
    <div>
      <strong>${name}</strong>
      <p class="facts quiet">
        ${grants.length > 0 ? grants.map((grant) => html`<code>${grant}</code>`) : 'No grants'}
      </p>
    </div>
    ${name === ADMIN ? html`<span class="badge">Fixed</span>` : edit}
  </li>`;
}

/** One box for the whole permission, and one for each of its scopes. */
function choicesOf({ permission, scopes }: Entry): { value: string; label: string }[] {
  return [
    { value: permission, label: scopes ? 'all' : 'allowed' },
    ...(scopes ?? []).map((scope) => ({ value: `${permission}:*:${scope}`, label: scope })),
  ];
}

/** A stored grant that has no box goes into the text, so that saving keeps it. */
function formOf({ permissions }: Catalogue, { grants }: Role): RoleForm {
  const boxes = new Set(permissions.flatMap(choicesOf).map(({ value }) => value));
  return {
    ticked: grants.filter((grant) => boxes.has(grant)),
    typed: grants.filter((grant) => !boxes.has(grant)).join('\n'),
  };
}
