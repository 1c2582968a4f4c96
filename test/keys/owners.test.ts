// Keys of `createApiKey(subject)`. `logins/derived-logins.test.ts` tries them at random.
import { readFileSync } from 'node:fs';
import { describe, expect, it } from '@jest/globals';
import {
  ApiKeyRealm,
  createApiKey,
  InMemoryRealm,
  LimitExceededError,
  UsernamePasswordToken,
} from 'nestjs-shiro';
import { createGuest, createSubject } from 'nestjs-shiro/testing';
import { docRecords, DOCS, DocsController, idsOf } from '../records/docs.js';
import { PASSWORD } from '../sessions/accounts.js';
import { API, startSite, whoIs, type Site } from '../sessions/site.js';
import { ADAPTERS } from '../support/app.js';
import { closingAfterEach } from '../support/short-lived.js';
import { keyTable } from './keys.js';

const start = closingAfterEach(startSite);
const hidesArchive = {
  '*': (subject) => ({ status: { ne: subject.hasRole('contractor') ? 'archived' : 'nothing' } }),
};
const isContractor = async (context) => (await context.subject()).hasRole('contractor');
const ownerOf = (options) => createApiKey(createSubject(options)).owner;

describe.each(ADAPTERS)('a key with an owner, on %s', (adapter) => {
  let site: Site;
  let keys: ReturnType<typeof keyTable>;
  async function startWith(shiro: any = {}, keyOptions = {}, prepare?) {
    keys = keyTable({ header: 'X-Api-Key', ...keyOptions });
    site = await start(
      adapter,
      {
        rolePermissions: {
          reader: ['doc:read'],
          editor: ['doc:read,edit'],
          team: ['doc:read:*:dept'],
        },
        records: [docRecords({ limits: hidesArchive })],
        ...shiro,
        realms: [...(shiro.realms ?? []), keys.realm],
      },
      { controllers: [DocsController], prepare },
    );
  }
  const withKey = (key: string) => ({ headers: { ...API, 'x-api-key': key } });
  async function keyOf(account: object, row: object = {}) {
    const jar = await site.loggedIn(site.accounts.add(account));
    const { key, hash, owner } = (await site.run(jar, createApiKey)).body.result;
    keys.rows.set(hash, { owner, ...row });
    return withKey(key);
  }
  const ask = async (sent, question) =>
    (await site.run(site.browser(), question, sent)).body.result;

  it("is kept from what a role of its maker's login hides", async () => {
    await startWith();
    const readOnly = { limitTo: { permissions: ['doc:read'] } };
    const key = await keyOf({ roles: ['editor'], login: { roles: ['contractor'] } }, readOnly);
    expect([
      await site.status('/docs/1', key),
      await site.status('/docs/3', key),
      (await site.send('/docs', key)).body,
      await ask(key, (subject) => subject.hasRole('contractor')),
    ]).toEqual([200, 403, [1, 2, 4], false]);
    expect(site.logs.join()).toContain('the record is outside the limit');
  });

  it.each(['all', 'first'])(
    'does no more than its maker under "%s", in any way of asking',
    async (strategy) => {
      await startWith({ authorizationStrategy: strategy });
      const key = await keyOf({ roles: ['editor'], login: { permissions: ['doc:read:1,2'] } });
      expect(await site.status('/docs/1', { ...key, method: 'PUT' })).toBe(403);
      expect(
        await ask(key, (subject) => [
          subject.isPermitted('doc:edit:1'),
          subject.permittedValues('doc:read:?'),
          subject.listGrants(),
          subject.explain('doc:edit:1').realms.at(-1),
        ]),
      ).toEqual([
        false,
        { all: false, values: ['1', '2'] },
        { roles: [], permissions: ['doc:read:1,2'] },
        { realm: '(parent login)', outcome: 'denied' },
      ]);
    },
  );

  it.each([
    ['isAccessAllowed', { isAccessAllowed: async (context) => !(await isContractor(context)) }],
    ['isEnabled', { isEnabled: isContractor, isAccessAllowed: () => false }],
  ])('is kept out by a filter that keeps its maker out in %s', async (_, own) => {
    await startWith({ filters: { own }, chains: { '/filtered/own': 'own' } });
    const statusFor = async (roles) =>
      site.status('/filtered/own', await keyOf({ login: { roles } }));
    expect([await statusFor(['contractor']), await statusFor(['employee'])]).toEqual([403, 200]);
  });

  it('runs a filter once, as itself, and passes one that asks for other roles', async () => {
    const seen: boolean[] = [];
    const asksFor = {
      async isAccessAllowed(context, [role]) {
        seen.push((await context.subject()).hasRole(role));
        return true;
      },
    };
    const chains = {
      '/filtered/others': 'asksFor[editor], asksFor[guest]',
      '/filtered/parents': 'asksFor[admin]',
    };
    await startWith({ filters: { asksFor }, chains });
    const key = await keyOf(
      { roles: ['editor'], login: { roles: ['admin', 'editor'] } },
      { limitTo: {} },
    );
    expect([
      await site.status('/filtered/others', key),
      await site.status('/filtered/parents', key),
      seen,
    ]).toEqual([200, 403, [false, false, false]]);
  });

  it("passes a filter if only a guard has asked for its maker's role", async () => {
    const shiro = {
      filters: { own: { isAccessAllowed: () => true } },
      chains: { '/filtered/own': 'own' },
      subjectContext: true,
    };
    const canActivate = async () => ((await site.security.currentSubject()).hasRole('admin'), true);
    await startWith(shiro, {}, (nest) => nest.useGlobalGuards({ canActivate }));
    expect(await site.status('/filtered/own', await keyOf({ login: { roles: ['admin'] } }))).toBe(
      200,
    );
  });

  it("is restricted by a date in its maker's attributes", async () => {
    const hasLapsed = ({ attributes }) => attributes.clearedUntil < new Date();
    const limits = { '*': (subject) => ({ status: { ne: hasLapsed(subject) ? 'archived' : '' } }) };
    await startWith({ records: [docRecords({ limits })] });
    const name = site.accounts.add({
      roles: ['reader'],
      login: { attributes: { clearedUntil: new Date(0) } },
    });
    let made;
    await site.run(site.browser(), async (subject) => {
      await subject.login(new UsernamePasswordToken(name, PASSWORD));
      made = createApiKey(subject);
    });
    keys.rows.set(made.hash, { owner: made.owner });
    expect((await site.send('/docs', withKey(made.key))).body).toEqual([1, 2, 4]);
  });

  it('follows what the realms grant now, and asks each once', async () => {
    let [permissions, asked] = [['doc:read'], 0];
    const shares = { name: 'shares', getAuthorizationInfo: async () => (asked++, { permissions }) };
    await startWith({ realms: [shares], cache: false });
    const key = await keyOf({ login: { roles: ['editor'] } });
    asked = 0;
    expect([await site.status('/docs/1', key), asked]).toEqual([200, 1]);
    permissions = [];
    expect(await site.status('/docs/1', key)).toBe(403);
  });

  it('gets 503 if its maker depends on a realm that is down, unless the answer is no anyway', async () => {
    const down = { name: 'down', getAuthorizationInfo: () => Promise.reject(new Error('down')) };
    // The key is decided by the first realm, and the login that made it by the last.
    const decide = (votes, left) => {
      if (votes[0].realm !== '(login)') return votes[0].outcome === 'granted';
      return left > 0 ? undefined : votes.at(-1).outcome === 'granted';
    };
    await startWith({ realms: [down], authorizationStrategy: { decide } });
    const key = await keyOf({ roles: ['reader'], login: { roles: [] } });
    const statusOf = async (question) => (await site.run(site.browser(), question, key)).status;
    expect([
      await statusOf((subject) => subject.checkPermissions('doc:read')),
      await statusOf((subject) => subject.checkPermissions('doc:edit')),
      await statusOf((subject) => subject.listGrants()),
    ]).toEqual([503, 403, 503]);
  });

  it("has the attributes that find gives, and must pass with its maker's too", async () => {
    await startWith();
    const listOf = async (deptId: number) => {
      const key = await keyOf(
        { roles: ['team'], login: { attributes: { deptId: 1, name: 'A' } } },
        { attributes: { deptId } },
      );
      return [
        await ask(key, (subject) => subject.attributes),
        (await site.send('/docs', key)).body,
      ];
    };
    expect(await listOf(1)).toEqual([{ deptId: 1 }, [1, 2]]);
    const lacking = await keyOf(
      { roles: ['team'], login: { roles: [] } },
      { attributes: { deptId: 2 } },
    );
    expect((await site.send('/docs', lacking)).body).toEqual([3]);
    expect(await listOf(2)).toEqual([{ deptId: 2 }, []]);
  });

  it.each([
    ['no owner', ({ principal }) => ({ principal }), 'without its \\"owner\\"'],
    ['nothing of its user', () => ({ owner: undefined }), 'without its \\"owner\\"'],
    ['a null owner', ({ principal }) => ({ principal, owner: null }), 'without its \\"owner\\"'],
    ['an owner that is cut short', ({ owner }) => ({ owner: owner.slice(0, -9) }), 'cannot read'],
    ['a later format', ({ owner }) => ({ owner: owner.replace('_1.', '_2.') }), 'cannot read'],
    ['an id as the owner', () => ({ owner: 7 }), 'cannot read'],
    ["another's principal beside it", ({ owner }) => ({ owner, principal: 'x' }), 'not the one'],
  ])('gets 503 if find gives %s', async (_, rowOf, message) => {
    await startWith();
    const { key, hash, owner } = createApiKey(createSubject({ principal: 'ann' }));
    keys.rows.set(hash, rowOf({ owner, principal: 'ann' }));
    expect(await whoIs(site.browser(), withKey(key))).toBe('status 503');
    expect(site.logs.join()).toContain(message);
  });

  it('gets 503 from a subclass that drops the owner', async () => {
    const made = createApiKey(createSubject());
    class Rebuilding extends ApiKeyRealm {
      async getAuthenticationInfo(token) {
        const info = await super.getAuthenticationInfo(token);
        return info && { principal: info.principal, verified: true };
      }
    }
    const find = () => ({ owner: made.owner });
    await startWith({ realms: [new Rebuilding({ name: 'own', header: 'X-Own', find })] });
    expect(await whoIs(site.browser(), { headers: { 'x-own': made.key } })).toBe('status 503');
  });

  it('works in the tenant of its owner, and of a "tenant" beside it', async () => {
    await startWith({
      tenant: ({ headers }) => headers['x-tenant'],
      records: [docRecords({ tenantField: 'status' })],
    });
    const who = (row, tenant) =>
      whoIs(site.browser(), { headers: { 'x-api-key': keys.issue(row).key, 'x-tenant': tenant } });
    const owner = ownerOf({ principal: 'ann', tenant: 'a' });
    expect([
      await who({ owner, principal: 'ann', tenant: null }, 'a'),
      await who({ owner }, 'b'),
      await who({ owner, tenant: 'b' }, 'b'),
      await who({ owner, tenant: 'b' }, 'a'),
      await who({ owner: ownerOf({ principal: 'ann' }) }, 'a'),
    ]).toEqual(['ann', 'guest', 'guest', 'guest', 'guest']);
  });

  it('gets 503 once its realm has another name', async () => {
    await startWith({ realms: [new InMemoryRealm({ name: 'old', users: {} })] });
    const { owner } = createApiKey(await site.security.subjectFor('ann', { realm: 'old' }));
    await startWith();
    const mistaken = await site.security.subjectFor('ann', { realm: 'account' });
    expect(() => createApiKey(mistaken)).toThrow('Did you mean "accounts"?');
    expect(await whoIs(site.browser(), withKey(keys.issue({ owner }).key))).toBe('status 503');
    expect(site.logs.join()).toContain('no realm has that name now');
  });

  it('needs no ownerRealm under strict, where a key without one is refused', async () => {
    const whoHasOld = () => whoIs(site.browser(), withKey(keys.issue({ principal: 'ann' }).key));
    const ignore = ['unmatched-rule:/login', 'unmatched-rule:/logout'];
    await startWith({ strict: true, audit: { ignore } });
    expect(await site.status('/docs/1', await keyOf({ roles: ['reader'] }))).toBe(200);
    expect(await whoHasOld()).toBe('status 503');
    await startWith({ strict: true, audit: { ignore: [...ignore, 'ownerless-keys:ApiKeyRealm'] } });
    expect(await whoHasOld()).toBe('ann');
    await startWith();
    expect(await whoHasOld()).toBe('ann');
  });

  it("is not its namesake's, whatever ownerRealm says", async () => {
    const staff = new InMemoryRealm({
      name: 'staff',
      answersFor: 'own',
      users: { ann: { password: PASSWORD + '!', roles: ['editor'] } },
    });
    await startWith({ realms: [staff] }, { ownerRealm: 'staff' });
    const jar = await site.loggedIn(site.accounts.add({}, 'ann'));
    const { key, hash, owner } = (await site.run(jar, createApiKey)).body.result;
    keys.rows.set(hash, { owner });
    expect([
      await whoIs(site.browser(), withKey(key)),
      await site.status('/docs/1', withKey(key)),
    ]).toEqual(['ann', 403]);
  });

  // Apps' tables hold these across upgrades. Never edit the file: add one for a new format.
  it('opens an owner in format 1', async () => {
    const { key, hash, owner } = JSON.parse(
      readFileSync(new URL('owner-1.json', import.meta.url), 'utf8'),
    );
    await startWith();
    site.accounts.add({ roles: ['editor'] }, 'alice');
    keys.rows.set(hash, { owner });
    expect([
      await whoIs(site.browser(), withKey(key)),
      (await site.send('/docs', withKey(key))).body,
      await site.status('/docs/1', { ...withKey(key), method: 'PUT' }),
    ]).toEqual(['alice', idsOf(DOCS).filter((id) => id !== 3), 403]);
  });
});

describe('createApiKey', () => {
  it('gives a key that an older release does not take', () => {
    expect(createApiKey(createSubject()).key).toMatch(/^shiro_key_2_[\w-]{43}$/);
  });

  it.each([createGuest(), createSubject({ remembered: true })])(
    'needs a fresh login',
    (subject) => {
      expect(() => createApiKey(subject)).toThrow(expect.objectContaining({ status: 401 }));
    },
  );

  it('says what is wrong with attributes that it cannot store', () => {
    expect(() => ownerOf({ attributes: { id: 1n } })).toThrow('as JSON');
    expect(() => ownerOf({ attributes: { bio: 'x'.repeat(50_000) } })).toThrow(LimitExceededError);
  });

  it('still works as a callback, and says so if it was given no subject', () => {
    const [made] = ['ann'].map(createApiKey as any) as any[];
    expect(Object.keys(made)).toEqual(['key', 'hash']);
    expect(() => made.owner).toThrow('Give it the Subject itself');
  });
});
