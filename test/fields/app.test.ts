import { afterEach, describe, expect, it } from '@jest/globals';
import { Controller, Delete, Get, Param, Patch, Res, Sse, UseInterceptors } from '@nestjs/common';
import { CurrentSubject, Permitted, RequiresPermissions } from 'nestjs-shiro';
import { map } from 'rxjs';
import { delivers, events, streamOpener } from '../streams/streams.js';
import { ADAPTERS, startApp, type TestApp } from '../support/app.js';
import { relatedTypes, STAFF, USER, userOf } from './people.js';

let app: TestApp;
let grants: Record<string, string[]>;
let give: (permitted, subject) => unknown;
const open = streamOpener(() => app);
afterEach(() => app?.close());

@Controller()
class Users {
  @Get('users') users(@Permitted('user:read') readable, @CurrentSubject() subject) {
    return give(readable, subject);
  }
  @Get('posts') posts(@Permitted('post:read') readable, @CurrentSubject() subject) {
    return give(readable, subject);
  }
  @Get('unmasked') unmasked(@Permitted('user:read', { masks: false }) readable) {
    return readable.filter([userOf(2)]);
  }
  @Get('two') two(@Permitted('user:edit') editable, @Permitted('user:read') readable) {
    editable.check(userOf(2));
    return readable.mask(userOf(2));
  }
  @Get('own/:how') own(@Permitted('user:read') readable, @Res() response, @Param('how') how) {
    readable.check(userOf(2));
    response.send({ raw: userOf(2), text: 'text' }[how] ?? readable.mask(userOf(2)));
  }
  @Get('other') other(@Permitted('post:read') posts, @Permitted('user:read') users) {
    return [posts.mask([]), users.filter([userOf(2)])];
  }
  @Get('count') count(@Permitted('user:read') readable, @Res({ passthrough: true }) _response) {
    return readable.filter([]).length;
  }
  @Sse('events/:how') watch(@Permitted('user:read') readable, @Param('how') how) {
    const usable = readable.using(['salary']);
    const [show, user] = [how === 'raw' ? 'filter' : 'mask', userOf(1)];
    return events().pipe(
      map(() => ({ data: [readable[show]([user])[0].salary ?? 0, usable.includes(user)] })),
    );
  }
}

@Controller()
class Posts {
  @Get('sent') async sent(@Permitted('post:read') readable, @Res() response) {
    response.json((await readable.among([])).filter([]));
  }
  @Get('posts') posts(@Permitted('post:read') readable, @CurrentSubject() subject) {
    return give(readable, subject);
  }
}

async function start({ adapter, controllers = [Users], ...shiro }: any = {}) {
  grants = { 1: STAFF, 2: ['*'] };
  const realms = [{ getAuthorizationInfo: ({ primary }) => ({ permissions: grants[primary] }) }];
  const identify = ({ headers }) => ({
    principal: headers['x-user'] ?? 1,
    limitTo: headers['x-limit'] && { permissions: [headers['x-limit']] },
  });
  const records = [USER, { name: 'post', fields: { id: 'integer' } }];
  return (app = await startApp({
    adapter,
    controllers,
    shiro: { identify, realms, records, ...shiro },
  }));
}
const AS_ADMIN = { headers: { 'x-user': '2' } };

describe.each(ADAPTERS)('on %s', (adapter) => {
  it('a handler that forgets to mask fails, for an admin too', async () => {
    await start({ adapter });
    const statusFor = (next: typeof give) => ((give = next), app.status('/users', AS_ADMIN));
    expect([
      await statusFor((readable) => readable.filter([userOf(2)])),
      await statusFor((readable) => ({ items: readable.using(['salary']).filter([]) })),
      await statusFor((readable) => ({ items: readable.using(['salary']).mask([]) })),
      await statusFor((readable) => readable.check(userOf(2))),
      await statusFor((readable) => readable.filter([]).length),
      await statusFor((readable) => (readable.filter([]), null)),
    ]).toEqual([500, 500, 200, 200, 200, 200]);
    expect(app.logs.join()).toContain('Users.users gave an object without having called mask');
    expect(
      await Promise.all(
        ['unmasked', 'two', 'own/raw', 'own/masked', 'own/text', 'count', 'other'].map((path) =>
          app.status(`/${path}`),
        ),
      ),
    ).toEqual([200, 200, 500, 200, 200, 200, 500]);
  });

  it("a stream's kept records follow a revocation of the field's action", async () => {
    await start({ adapter });
    const stream = await open('/events/masked');
    await delivers(stream);
    grants[1] = ['user:read'];
    await app.security.invalidate(1);
    // The first event after a revocation meets a 503 or the new grants, and never the old ones.
    await delivers(stream);
    expect(stream.data[0]).toBe('[100,true]');
    expect(stream.data.slice(1).join()).not.toMatch(/100|true/);
  });

  it('a stream that forgets to mask sends nothing of a record', async () => {
    await start({ adapter });
    const stream = await open('/events/raw');
    await delivers(stream);
    expect(stream.data.join()).not.toContain('100');
  });
});

it('an async iterator that forgets to mask fails at its first object', async () => {
  let seen: unknown;
  @Controller()
  class Rows {
    @Get('rows') async *rows(@Permitted('user:read') readable) {
      yield readable.filter([userOf(2)]).length;
      yield userOf(2);
    }
  }
  const drain = {
    intercept: (_, next) =>
      next.handle().pipe(
        map(async (rows: any) => {
          seen = (await rows.next()).value;
          return rows.next();
        }),
      ),
  };
  UseInterceptors(drain)(Rows);
  await start({ controllers: [Rows] });
  expect([await app.status('/rows'), seen]).toEqual([500, 1]);
});

it("a login's limitTo holds for the field's action", async () => {
  await start();
  give = (readable) => readable.mask(userOf(1));
  const salaryUnder = async (limit: string) =>
    (await app.send('/users', { headers: { 'x-limit': limit } })).body.salary;
  expect([await salaryUnder('user:read'), await salaryUnder('user:read,readSalary')]).toEqual([
    undefined,
    100,
  ]);
});

describe('where only a related type has guarded fields', () => {
  const post = { id: 7, authorId: 3, author: userOf(3, { managerId: 2 }) };

  it('a handler must mask only if its result holds one', async () => {
    await start({ controllers: [Posts], records: relatedTypes() });
    const statusFor = (show: (among) => unknown) => {
      give = async (readable) => show(await readable.among([post]));
      return app.status('/posts');
    };
    expect([
      await statusFor((among) => among.filter([post])),
      await statusFor((among) => ({
        data: { feed: { edges: [{ node: among.filter([post])[0] }] } },
      })),
      await statusFor((among) => among.mask([post])),
      await statusFor((among) => among.filter([{ ...post, author: { id: 3 } }])),
      await app.status('/sent'),
    ]).toEqual([500, 500, 200, 200, 500]);
  });

  it("records that were taken under runAs do not show the real user's fields", async () => {
    await start({ controllers: [Posts], records: relatedTypes() });
    give = async (own, subject) => {
      await subject.runAs(1);
      const theirs = await subject.permittedRecords('post:read');
      await subject.releaseRunAs();
      const salaryIn = async (permitted) =>
        (await permitted.among([post])).mask(post).author.salary;
      return [await salaryIn(own), await salaryIn(theirs)];
    };
    expect((await app.send('/posts', AS_ADMIN)).body).toEqual([300, null]);
  });
});

describe('start-up', () => {
  const noticesOf = (kind: string) =>
    app.logs.flatMap((line) => line.match(new RegExp(`(?<=")${kind}:[^"]+`)) ?? []);

  it.each<[object, string]>([
    [{ guardedFields: { salary: {} } }, 'an object with "read", "write" or both'],
    [
      { guardedFields: { salary: { read: undefined, write: 'a' } } },
      '"guardedFields.salary.read" must be one action',
    ],
    [{ guardedFields: { salary: { raed: 'a' } } }, 'Did you mean "read"?'],
    [{ guardedFields: { salary: { read: 'user:readSalary' } } }, 'with no type before it'],
    [{ guardedFields: { salary: { read: '*' } } }, 'must be one action'],
    [{ guardedFields: { salary: 'readSalary' } }, 'must be an object'],
    [{ guardedFields: ['salary'] }, 'must be an object'],
    [{ guardedFields: { 'a b': { read: 'a' } } }, 'cannot be a field'],
    [{ guardedFields: Object.create(USER.guardedFields) }, 'inherits would be ignored'],
    [{ guardedFields: undefined, guardedField: {} }, 'Did you mean "guardedFields"?'],
    [{ idField: false, scopes: {} }, '"guardedFields" would not be enforced'],
  ])('stops for %j', async (changes, message) => {
    await expect(start({ controllers: [], records: [{ ...USER, ...changes }] })).rejects.toThrow(
      message,
    );
  });

  it('takes no guarded field after it has ended, since that would be ignored', async () => {
    const guardedFields = { ...USER.guardedFields };
    await start({ records: [{ ...USER, guardedFields }], controllers: [] });
    expect(() => Object.assign(guardedFields, { bonus: { read: 'a' } })).toThrow('not extensible');
  });

  it('stops for a misspelt option of @Permitted', () => {
    expect(() => Permitted('user:read', { mask: false } as any)).toThrow('Did you mean "masks"?');
  });

  it.each<[string[], string[]]>([
    [['user:*:*:self'], ['readSalary', 'setSalary', 'setRole']],
    [
      ['*:*:*:self,dept', 'user:readSalary', 'user:setSalary:*:self,dept', 'user:setRole:*:self'],
      ['setRole'],
    ],
    [['user:*:*:self', 'user'], []],
    [['*', 'user:*', 'user:*:7', 'post:*:*:self', 'user:read,edit:*:self', '*:*:*:other'], []],
  ])('gives a notice for the "*" in %j', async (permissions, actions) => {
    const rolePermissions = { staff: permissions.values() };
    await start({ controllers: [], rolePermissions, guestPermissions: permissions, strict: true });
    expect(noticesOf('wildcard-field')).toEqual(
      ['guestPermissions', 'staff'].flatMap((name) =>
        actions.map((action) => `wildcard-field:${name}:user:${action}`),
      ),
    );
  });

  it("gives a notice for a requirement alone, and none for a limit on a field's action", async () => {
    @Controller('users/:id')
    class Routes {
      @Get() @RequiresPermissions('user:read:{id}') read() {}
      @Patch() @RequiresPermissions('user:edit:{id}') change() {}
      @Delete() @RequiresPermissions('user:delete:{id}') delete() {}
      @Get('both') @RequiresPermissions('user:read:{id}') both(@Permitted('user:read') _readable) {}
    }
    const user = { ...USER, load: () => null, limits: { setRole: () => true } };
    await start({ controllers: [Routes], records: [user], strict: true });
    expect(noticesOf('unchecked-fields')).toEqual(
      ['read', 'change'].map((name) => `unchecked-fields:Routes.${name}`),
    );
  });
});
