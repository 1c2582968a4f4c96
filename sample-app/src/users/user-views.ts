import type { Subject } from 'nestjs-shiro';
import { checkbox } from '../pages/checkbox.js';
import { html, type Html } from '../pages/html.js';
import { layout } from '../pages/layout.js';
import { mayAssign } from '../roles/may-give.js';
import type { Role } from '../roles/role-rows.js';
import type { User } from './users.service.js';

export function usersPage(
  subject: Subject,
  users: User[],
  roles: Role[],
  isSaved: boolean,
): string {
  return layout({
    subject,
    title: 'Users',
    content: html`${isSaved && html`<p class="notice" role="status">Saved. It applies from their next request.</p>`}
      <table>
        <thead>
          <tr>
            <th>User</th>
            <th>Roles</th>
          </tr>
        </thead>
        <tbody>
          ${users.map((user) => row(subject, user, roles))}
        </tbody>
      </table>`,
  });
}

function row(subject: Subject, { username, roles: held }: User, roles: Role[]): Html {
  const boxes = roles.map((role) =>
    checkbox({
      name: 'roles',
      value: role.name,
      label: role.name,
      isTicked: held.includes(role.name),
      isFixed: !mayAssign(subject, role),
    }),
  );
  const action = `/admin/users/${encodeURIComponent(username)}/roles`;
  return html`<tr>
    <th scope="row">${username}</th>
    <td>
      <form class="row" method="post" action="${action}" aria-label="Roles of ${username}">
        ${boxes} <button class="push" aria-label="Save roles of ${username}">Save</button>
      </form>
    </td>
  </tr>`;
}
