// What restricts a login holds for the related records too.
import { describe, expect, it } from '@jest/globals';
import { Controller, Get } from '@nestjs/common';
import { SubscribeMessage, WebSocketGateway } from '@nestjs/websockets';
import { createApiKey, Permitted, RequiresPermissions } from 'nestjs-shiro';
import { keyTable } from '../keys/keys.js';
import { API, startSite } from '../sessions/site.js';
import { startApp } from '../support/app.js';
import { answer, startSockets } from '../transports/socket-app.js';
import { connect } from '../transports/socket-clients.js';
import { GRANTS, someRows, typesWith } from './folders.js';

const DOCS = someRows().doc;
const idsIn = async (permitted) => (await permitted.among(DOCS)).filter(DOCS).map(({ id }) => id);
const realmOf = (name: string, permissions: string[]) => ({
  name,
  getAuthorizationInfo: () => ({ permissions }),
});

@Controller('docs')
class Docs {
  @Get(':id') @RequiresPermissions('doc:read:{id}') read() {}
  @Get() list(@Permitted('doc:read') readable) {
    return idsIn(readable);
  }
}

/** The documents that the route opens, and those in the list. */
async function seenBy(app, sent = {}) {
  const statuses = await Promise.all(DOCS.map(({ id }) => app.status(`/docs/${id}`, sent)));
  const opened = DOCS.filter((_, place) => statuses[place] === 200).map(({ id }) => id);
  return [opened, (await app.send('/docs', sent)).body];
}

describe('an API key', () => {
  const reading = { limitTo: { permissions: ['doc:read:*:folder'] } };

  it.each<[string, object, object, number[]]>([
    ["follows its owner's folders", { roles: ['member'] }, reading, [11, 12, 13]],
    [
      "meets a folder's limit on a role that came with its maker's login",
      { roles: ['member'], login: { roles: ['contractor'] } },
      {},
      [11, 12],
    ],
    [
      "meets a folder's limit on a role that its limitTo leaves out",
      { roles: ['member', 'contractor'] },
      reading,
      [11, 12],
    ],
    [
      "gets no folder from a grant that came with its maker's login",
      { roles: ['bare'], login: { permissions: ['folder:read:1'] } },
      {},
      [],
    ],
  ])('%s', async (_, account, row, expected) => {
    const rows = someRows();
    rows.folder[2].locked = true;
    const limits = { '*': (subject) => !subject.hasRole('contractor') || { locked: false } };
    const keys = keyTable({ header: 'X-Api-Key' });
    const shiro = {
      rolePermissions: { member: [...GRANTS, 'folder:read:1'], bare: GRANTS },
      records: typesWith({ folder: { limits } }, rows),
      realms: [keys.realm],
    };
    const site = await startSite('express', shiro, { controllers: [Docs] });
    try {
      const jar = await site.loggedIn(site.accounts.add(account));
      const { key, hash, owner } = (await site.run(jar, createApiKey)).body.result;
      keys.rows.set(hash, { owner, ...row });
      expect(await seenBy(site, { headers: { ...API, 'x-api-key': key } })).toEqual([
        expected,
        expected,
      ]);
    } finally {
      await site.close();
    }
  });
});

it.each([
  ['any', [11, 12, 13]],
  ['all', [13]],
] as const)(
  'under "%s", a second realm has its say on the folder',
  async (authorizationStrategy, expected) => {
    const scopes = ['doc:read:*:folder', 'folder:read:*:inherited'];
    const realms = [
      realmOf('one', [...scopes, 'folder:read:1,3']),
      realmOf('two', [...scopes, 'folder:read:3']),
    ];
    const shiro = { identify: () => 'mia', realms, authorizationStrategy, records: typesWith() };
    const app = await startApp({ controllers: [Docs], shiro });
    expect(await seenBy(app).finally(app.close)).toEqual([expected, expected]);
  },
);

it.each(['ws', 'socket.io'] as const)(
  'a removed member is out of an open socket on %s',
  async (library) => {
    @WebSocketGateway()
    class Gateway {
      @SubscribeMessage('list') async list(@Permitted('doc:read') readable) {
        return answer(`[${await idsIn(readable)}]`);
      }
    }
    const rows = someRows();
    const shiro = {
      identify: () => 'mia',
      realms: [realmOf('one', GRANTS)],
      records: typesWith({}, rows),
    };
    const app = await startSockets(library, { providers: [Gateway], shiro });
    try {
      const client = await connect(library, app.port);
      expect(await client.ask('list', {})).toBe('[12,13]');
      rows.share.pop();
      expect(await client.ask('list', {})).toBe('[]');
      client.close();
    } finally {
      await app.close();
    }
  },
);
