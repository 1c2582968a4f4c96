// A stream renews the `PermittedRecords` that its handler holds. Each must stay its own user's.
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, it } from '@jest/globals';
import { Controller, Get, Res } from '@nestjs/common';
import { SubscribeMessage, WebSocketGateway } from '@nestjs/websockets';
import { CurrentSubject, RequiresUser } from 'nestjs-shiro';
import { startApp } from '../support/app.js';
import { bearer, Directory } from '../transports/directory.js';
import { answer, startSockets } from '../transports/socket-app.js';
import { askOnce } from '../transports/socket-clients.js';
import { docRecords, DOCS, idsOf } from './docs.js';

const [OWN, ALL] = ['doc:read:*:own', 'doc:read'];
const listOf = (permitted) => idsOf(permitted.filter(DOCS)).join();
const take = (subject) => subject.permittedRecords('doc:read');

type Work = (subject, regrant: (user: string, grant: string) => Promise<void>) => Promise<any>;

/** `work` gives a function, which is called once the call has become a stream. */
async function answerOf(
  transport: string,
  alice: string,
  bob: string,
  work: Work,
  type = docRecords(),
  realm = new Directory(),
) {
  realm.grants.set('alice', [alice]).set('bob', [bob]);
  const shiro = { realms: [realm], authSchemes: ['bearer'] as const, records: [type] };
  const regrant = (user, grant) => (realm.grants.set(user, [grant]), app.security.invalidate(user));

  @WebSocketGateway()
  class Gateway {
    @SubscribeMessage('list') @RequiresUser() async list(@CurrentSubject() subject) {
      return answer((await work(subject, regrant))());
    }
  }
  @Controller()
  class Events {
    @Get() @RequiresUser() async list(@CurrentSubject() subject, @Res() response) {
      const list = await work(subject, regrant);
      response.writeHead(200, { 'content-type': 'text/event-stream' });
      response.write(': open\n\n');
      await take(subject);
      response.end(`data: ${list()}\n\n`);
    }
  }
  const headers = bearer('alice');
  const app: any =
    transport === 'a gateway'
      ? await startSockets('ws', { providers: [Gateway], shiro })
      : await startApp({ controllers: [Events], shiro });
  const asked =
    transport === 'a gateway'
      ? askOnce('ws', app.port, { headers }, 'list', {})
      : app.send('/', { headers }).then(({ text }) => /data: (.*)/.exec(text)![1]);
  return asked.finally(() => app.close());
}

describe.each(['a gateway', 'an event stream'])('on %s', (transport) => {
  it.each<[string, string, string, string, Work]>([
    [
      "one that was taken under runAs does not become the real user's",
      '2',
      ALL,
      OWN,
      async (subject) => {
        await subject.runAs('bob');
        const bobs = await take(subject);
        await subject.releaseRunAs();
        await take(subject);
        return () => listOf(bobs);
      },
    ],
    [
      'nor does it give more than the real user may do',
      '1,3',
      OWN,
      ALL,
      async (subject) => {
        await subject.runAs('bob');
        const bobs = await take(subject);
        await subject.releaseRunAs();
        await take(subject);
        return () => listOf(bobs);
      },
    ],
    [
      "the real user's stays theirs after a runAs",
      '1,3',
      OWN,
      ALL,
      async (subject) => {
        const mine = await take(subject);
        await subject.runAs('bob');
        await take(subject);
        await subject.releaseRunAs();
        return () => listOf(mine);
      },
    ],
    [
      "the other user's stays theirs on a second runAs",
      '2',
      ALL,
      OWN,
      async (subject) => {
        await subject.runAs('bob');
        const bobs = await take(subject);
        await subject.releaseRunAs();
        await take(subject);
        await subject.runAs('bob');
        return () => listOf(bobs);
      },
    ],
    [
      'a revoked grant does not come back with the release',
      '2',
      ALL,
      ALL,
      async (subject, regrant) => {
        await subject.runAs('bob');
        const bobs = await take(subject);
        await regrant('bob', OWN);
        await take(subject);
        await subject.releaseRunAs();
        await take(subject);
        return () => listOf(bobs);
      },
    ],
  ])('%s', async (_, list, alice, bob, work) => {
    expect(await answerOf(transport, alice, bob, work)).toBe(list);
  });
});

it("after a revocation during a runAs, the real user's gives nothing until it is decided again", async () => {
  const list = await answerOf('a gateway', ALL, ALL, async (subject, regrant) => {
    const mine = await take(subject);
    await subject.runAs('bob');
    await regrant('bob', OWN);
    await take(subject);
    await subject.releaseRunAs();
    const stale = listOf(mine);
    await take(subject);
    return () => `[${stale}], then ${listOf(mine)}`;
  });
  expect(list).toBe('[], then 1,2,3,4');
});

it('a revoked grant does not come back with a second runAs', async () => {
  const list = await answerOf('a gateway', ALL, ALL, async (subject, regrant) => {
    await subject.runAs('bob');
    const bobs = await take(subject);
    await subject.releaseRunAs();
    await regrant('bob', OWN);
    // Long enough for the stream to be reviewed as the real user's.
    await sleep(1100);
    await take(subject);
    await subject.runAs('bob');
    const held = listOf(bobs);
    await take(subject);
    return () => `[${held}], then ${listOf(bobs)}`;
  });
  expect(list).toBe('[], then 2');
});

it("the present user's outlives the revocation of someone else", async () => {
  const list = await answerOf('an event stream', 'doc:read,view', ALL, async (subject, regrant) => {
    const mine = await subject.permittedRecords('doc:view');
    await regrant('bob', OWN);
    return () => listOf(mine);
  });
  expect(list).toBe('1,2,3,4');
});

it("another user's outlives the revocation of a third", async () => {
  const list = await answerOf('an event stream', ALL, OWN, async (subject, regrant) => {
    await subject.runAs('bob');
    const bobs = await take(subject);
    await subject.releaseRunAs();
    await regrant('carol', OWN);
    return () => listOf(bobs);
  });
  expect(list).toBe('2');
});

it("the present user's is renewed after their own revocation", async () => {
  const list = await answerOf('a gateway', ALL, ALL, async (subject, regrant) => {
    const mine = await take(subject);
    await regrant('alice', OWN);
    await subject.permittedRecords('doc:view');
    return () => listOf(mine);
  });
  expect(list).toBe('1,3');
});

it("another user's gives nothing from the moment that user is revoked", async () => {
  const list = await answerOf('a gateway', ALL, ALL, async (subject, regrant) => {
    await subject.runAs('bob');
    const bobs = await take(subject);
    await subject.releaseRunAs();
    await take(subject);
    const before = listOf(bobs);
    await regrant('bob', OWN);
    return () => `${before}, then [${listOf(bobs)}]`;
  });
  expect(list).toBe('1,2,3,4, then []');
});

/** Bob's scope still runs after he was released and revoked. `finish` ends it, and gives his records. */
function withSlowScope(work: (subject, finish: () => Promise<any>) => Promise<() => string>) {
  let end!: () => void;
  const ended = new Promise<void>((resolve) => (end = resolve));
  const type = docRecords({ scopes: { slow: () => ended.then(() => true) } });
  const begin: Work = async (subject, regrant) => {
    await subject.runAs('bob');
    const taking = take(subject);
    await sleep(10);
    await subject.releaseRunAs();
    await regrant('bob', 'doc:read:2');
    await sleep(1100);
    await take(subject);
    return work(subject, () => (end(), taking));
  };
  return answerOf('a gateway', ALL, 'doc:read:*:slow', begin, type);
}

it('one whose user was released and revoked while its scope ran gives nothing', async () => {
  const list = await withSlowScope(async (subject, finish) => {
    const bobs = await finish();
    await subject.runAs('bob');
    return () => `[${listOf(bobs)}]`;
  });
  expect(list).toBe('[]');
});

it.each([true, false])(
  'a scope that outlasts a revocation and a second runAs does not bring the grant back (asked again: %s)',
  async (isAskedAgain) => {
    const list = await withSlowScope(async (subject, finish) => {
      await subject.runAs('bob');
      const fresh = isAskedAgain && (await take(subject));
      const late = await finish();
      return () => listOf(fresh || late);
    });
    expect(list).toBe('2');
  },
);

it("another user's does not outlive a change that no invalidate announces", async () => {
  let shared = [1, 2];
  const type = docRecords({ scopes: { shared: () => ({ id: { in: shared } }) } });
  const work: Work = async (subject) => {
    await subject.runAs('bob');
    const bobs = await take(subject);
    await subject.releaseRunAs();
    shared = [2];
    await sleep(1100);
    await take(subject);
    const released = listOf(bobs);
    await subject.runAs('bob');
    const held = listOf(bobs);
    await take(subject);
    return () => `[${released}], [${held}], then ${listOf(bobs)}`;
  };
  expect(await answerOf('a gateway', ALL, 'doc:read:*:shared', work, type)).toBe('[], [], then 2');
});

it('one that was taken while running as oneself does not gain the grants of the login', async () => {
  class WithLoginGrants extends Directory {
    async getAuthenticationInfo(token) {
      return { ...(await super.getAuthenticationInfo(token))!, permissions: [ALL] };
    }
  }
  const realm = new WithLoginGrants();
  const work: Work = async (subject) => {
    await subject.runAs('alice');
    const assumed = await take(subject);
    await subject.releaseRunAs();
    const real = await take(subject);
    return () => `${listOf(assumed)} beside ${listOf(real)}`;
  };
  expect(await answerOf('a gateway', OWN, ALL, work, docRecords(), realm)).toBe(
    '1,3 beside 1,2,3,4',
  );
});

it.each([1, 2])(
  "the real user's is renewed by a review that falls inside %i runAs",
  async (depth) => {
    let shared = [1, 2];
    const scope = ({ principal }) => ({ id: { in: principal === 'alice' ? shared : [] } });
    const work: Work = async (subject) => {
      const mine = await take(subject);
      for (let step = 0; step < depth; step++) await subject.runAs('bob');
      shared = [2, 3];
      await sleep(1100);
      await take(subject);
      for (let step = 0; step < depth; step++) await subject.releaseRunAs();
      const list = listOf(mine);
      return () => `[${list}]`;
    };
    const type = docRecords({ scopes: { shared: scope } });
    expect(await answerOf('a gateway', 'doc:read:*:shared', ALL, work, type)).toBe('[2,3]');
  },
);

it.each([
  ['a rule that only the other user has asked for', 'doc:read', '1,2,3,4'],
  ['one that they hold, which then gives nothing', 'doc:view', ''],
])("a runAs outlives the real user's limit failing, for %s", async (_, held, mineAfter) => {
  let isBroken = false;
  const view = ({ principal }) => {
    if (isBroken && principal === 'alice') throw new Error('No such employee.');
    return true;
  };
  const work: Work = async (subject) => {
    const mine = await subject.permittedRecords(held);
    await subject.runAs('bob');
    await subject.permittedRecords('doc:view');
    isBroken = true;
    await sleep(1100);
    const bobs = await subject.permittedRecords('doc:view');
    const lists = `${listOf(bobs)} beside [${listOf(mine)}]`;
    return () => lists;
  };
  const both = 'doc:read,view';
  expect(await answerOf('a gateway', both, both, work, docRecords({ limits: { view } }))).toBe(
    `1,2,3,4 beside [${mineAfter}]`,
  );
});
