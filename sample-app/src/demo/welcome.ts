import { KEY_HEADER } from '../keys/key.realm.js';
import { USERS } from './demo-data.js';

/** What the app prints once it listens. */
export function welcome(url: string): string {
  const curl = (user: string, path: string, options = ''): string =>
    `curl -i -u ${user}:${user}-demo ${options}${url}/api${path}`;
  const json = (body: object): string =>
    `-H 'Content-Type: application/json' -d '${JSON.stringify(body)}' `;
  const put = (body: object): string => `-X PUT ${json(body)}`;
  const withToken = `curl -i -H "Authorization: Bearer $TOKEN"`;
  const withKey = `curl -i -H "${KEY_HEADER}: $KEY"`;
  const pick = (name: string): string => `sed -E 's/.*"${name}":"?([^",]*).*/\\1/'`;
  const users = USERS.map(
    ({ username, password, role, department, note }) =>
      `  ${username.padEnd(7)}${password.padEnd(12)}${(role ?? '-').padEnd(10)}${(department ?? '-').padEnd(13)}${note}`,
  );

  return `
Pages:       ${url}
For guests:  ${url}/published
Swagger UI:  ${url}/swagger

These users and statuses are those of fresh demo data, which only an empty database gets.

  User   Password    Role      Department
${users.join('\n')}

# 401: a guest
curl -i ${url}/api/documents
# 200: only the documents that dave may read
${curl('dave', '/documents')}
# 200: the second page of alice's list, two documents to a page
${curl('alice', '/documents', '-G -d limit=2 -d after=2 ')}
# 200: erin holds doc:read,edit:*:dept, and document 3 is in her department
${curl('erin', '/documents/3')}
# 403: document 2 is in another
${curl('erin', '/documents/2')}
# 403: alice holds *, but document 5 is archived
${curl('alice', '/documents/5', put({ title: 'Launch plan', body: 'Edited by alice.' }))}
# 200: a share gives dave doc:edit:3
${curl('dave', '/documents/3', put({ title: 'Release checklist', body: 'Edited by dave.' }))}
# 403: a copy needs doc:read:1, which a share gives him, and doc:create, which he lacks
${curl('dave', '/documents/1/copies', '-X POST ')}
# 200: alice makes him an author
${curl('alice', '/admin/users/dave/roles', put({ roles: ['author'] }))}
# 201: now each of the two realms supplies one permission
${curl('dave', '/documents/1/copies', '-X POST ')}
# 200: alice takes the role away again
${curl('alice', '/admin/users/dave/roles', put({ roles: [] }))}

# 200: dave reads document 6, since a folder above it is shared with his group
${curl('dave', '/documents/6')}
# 403: bob may edit it, but a move would change who reads it
${curl('bob', '/documents/6/folder', put({ folderId: 1 }))}
# 204: alice takes dave out of the group
${curl('alice', '/admin/groups/2/members/dave', '-X DELETE ')}
# 403: he is out at once
${curl('dave', '/documents/6')}
# 204: she puts him back
${curl('alice', '/admin/groups/2/members/dave', '-X PUT ')}

# 200: a guest lists the published documents
curl -i ${url}/api/published
# 401: document 2 is not one of them
curl -i ${url}/api/published/2
# 200: bob finds his document by its private note
${curl('bob', '/documents', '-G -d note=reviewer ')}
# 403: dave may edit that document, but not its note
${curl('dave', '/documents/3', put({ title: 'Release checklist', body: '', note: '' }))}
# 403: frank may assign roles, but none that allows more than he may do
${curl('frank', '/admin/users/dave/roles', put({ roles: ['reviewer'] }))}

# bob logs in for a token
TOKEN=$(curl -s ${json({ username: 'bob', password: 'bob-demo' })}${url}/api/login | ${pick('token')})
# 200: it stands in for his password
${withToken} ${url}/api/documents
# 204: he logs out
${withToken} -X POST ${url}/api/logout
# 401: the token has ended
${withToken} ${url}/api/documents

# bob makes a read-only key
MADE=$(curl -s -u bob:bob-demo ${json({ name: 'curl', access: 'read' })}${url}/api/account/keys)
KEY=$(echo "$MADE" | ${pick('key')})
KEY_ID=$(echo "$MADE" | ${pick('id')})
# 200: it reads his document
${withKey} ${url}/api/documents/3
# 403: he may delete that, but the key may not
${withKey} -X DELETE ${url}/api/documents/3
# 403: no key may make a key
${withKey} ${json({ name: 'another', access: 'full' })}${url}/api/account/keys
# 204: he revokes it
${curl('bob', '/account/keys/$KEY_ID', '-X DELETE ')}
# 401: the key is gone
${withKey} ${url}/api/documents/3
`;
}
