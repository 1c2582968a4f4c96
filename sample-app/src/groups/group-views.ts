import type { Subject } from 'nestjs-shiro';
import { html, type Html } from '../pages/html.js';
import { layout } from '../pages/layout.js';
import { MAX_GROUP_NAME } from './group-input.js';
import type { Group } from './groups.service.js';

export function groupsPage(subject: Subject, groups: Group[]): string {
  return layout({
    subject,
    title: 'Groups',
    content: html`<form class="card row" method="post" action="/admin/groups">
        <label for="name">New group</label>
        <input id="name" name="name" maxlength="${MAX_GROUP_NAME}" pattern=".*\\S.*" required />
        <button>Create</button>
      </form>
      ${groups.map(section)}`,
  });
}

function section({ id, name, members }: Group): Html {
  const items = members.map(
    (username) =>
      html`<li>
        <strong>${username}</strong>
        <form method="post" action="/admin/groups/${id}/members/remove">
          <input type="hidden" name="username" value="${username}" />
          <button class="danger" aria-label="Remove ${username} from ${name}">Remove</button>
        </form>
      </li>`,
  );
  return html`<h2>${name}</h2>
    <ul class="items" aria-label="Members of ${name}">
      ${items}
      <li>
        <form class="row" method="post" action="/admin/groups/${id}/members">
          <label for="username-${id}">User</label>
          <input id="username-${id}" name="username" required />
          <button aria-label="Add to ${name}">Add</button>
        </form>
      </li>
    </ul>`;
}
