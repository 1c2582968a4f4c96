import { beforeEach, describe, expect, it } from '@jest/globals';
import { CACHE_MANAGER, CacheInterceptor, CacheKey, CacheModule } from '@nestjs/cache-manager';
import { Controller, Get, Injectable, Scope, UseInterceptors } from '@nestjs/common';
import { APP_INTERCEPTOR, HttpAdapterHost, Reflector } from '@nestjs/core';
import { Test } from '@nestjs/testing';
import { SubscribeMessage, WebSocketGateway } from '@nestjs/websockets';
import {
  CurrentSubject,
  Permitted,
  RequiresUser,
  SecurityManager,
  ShiroModule,
} from 'nestjs-shiro';
import { map, of } from 'rxjs';
import { ADAPTERS } from '../support/app.js';
import { bearer, Directory } from '../transports/directory.js';
import { answer, startSockets } from '../transports/socket-app.js';
import { askOnce } from '../transports/socket-clients.js';
import { docRecords, DOCS, holding, idsOf, withDocs } from './docs.js';
import { importExample } from './examples.js';

const imports = [CacheModule.register({ ttl: 60_000 })];
const runs = { list: 0, plain: 0 };

function listsWith(...decorators: any[]) {
  Object.assign(runs, { list: 0, plain: 0 });
  const all: any = (...args) => decorators.forEach((each) => each(...args));
  @Controller()
  class Lists {
    @Get('list') @all list(@Permitted('doc:read') readable) {
      runs.list++;
      return idsOf(readable.filter(DOCS));
    }
    @Get('in-code') @all @RequiresUser() async inCode(@CurrentSubject() subject) {
      return idsOf((await subject.permittedRecords('doc:read')).filter(DOCS));
    }
    @Get('plain') @all @RequiresUser() plain(@CurrentSubject() _) {
      return [++runs.plain];
    }
  }
  return { controllers: [Lists] };
}

/** For an admin, a user with no grant, and the admin again. */
async function listsAt(app, path: string) {
  const lists: unknown[] = [];
  for (const grants of [['*'], [], ['*']])
    lists.push((await app.send(path, holding(...grants))).body);
  return lists;
}
const OWN_LISTS = [[1, 2, 3, 4], [], [1, 2, 3, 4]];
const said = (app, text: string) => app.logs.filter((line) => line.includes(text));

@Injectable()
class ByUrl extends CacheInterceptor {
  trackBy(context) {
    return context.switchToHttp().getRequest().url;
  }
}

@Injectable({ scope: Scope.REQUEST })
class PerRequest extends CacheInterceptor {
  async intercept(context, next) {
    return (await super.intercept(context, next)).pipe(map((value) => value));
  }
}

/** Nest's class as it is before any app has wrapped it, which the other tests have done. */
const UNWRAPPED = Object.getOwnPropertyDescriptor(CacheInterceptor.prototype, 'intercept')!;
beforeEach(() => void Object.defineProperty(CacheInterceptor.prototype, 'intercept', UNWRAPPED));

const fromFactory = {
  provide: APP_INTERCEPTOR,
  scope: Scope.REQUEST,
  inject: [CACHE_MANAGER, Reflector, HttpAdapterHost],
  useFactory: (cache, reflector, httpAdapterHost) =>
    Object.assign(new CacheInterceptor(cache, reflector), { httpAdapterHost }),
};

describe.each(ADAPTERS)('a cache, on %s', (adapter) => {
  const global = (useClass) => ({ providers: [{ provide: APP_INTERCEPTOR, useClass }] });

  it.each<[string, any[], object]>([
    ['on the handler', [UseInterceptors(CacheInterceptor)], {}],
    ['global', [], global(CacheInterceptor)],
    ['a subclass that gives the URL', [UseInterceptors(ByUrl)], {}],
    ['from a request-scoped factory', [], { providers: [fromFactory] }],
    ['a request-scoped subclass', [], global(PerRequest)],
    [
      'with a function that gives the URL',
      [UseInterceptors(CacheInterceptor), CacheKey((context) => context.getArgByIndex(0).url)],
      {},
    ],
  ])("that is Nest's own, %s, serves nobody another's list", (_, decorators, setup) =>
    withDocs(
      docRecords(),
      { adapter, imports, ...listsWith(...decorators), ...setup },
      async (app) => {
        expect(await listsAt(app, '/list?page=1')).toEqual(OWN_LISTS);
        expect(await listsAt(app, '/in-code')).toEqual(OWN_LISTS);
        expect(await listsAt(app, '/plain')).toEqual([[1], [1], [1]]);
        expect(said(app, 'does not cache')).toEqual([
          expect.stringContaining('Lists.list'),
          expect.stringContaining('Lists.inCode'),
        ]);
        expect(said(app, 'in the place of')).toEqual([]);
      },
    ),
  );

  it("whose method was bound early serves nobody another's list", () => {
    const prepare = (nest) => {
      const cache = fromFactory.useFactory(
        ...(fromFactory.inject.map((each) => nest.get(each)) as [any, any, any]),
      );
      nest.useGlobalInterceptors(Object.assign(cache, { intercept: cache.intercept.bind(cache) }));
    };
    return withDocs(docRecords(), { adapter, imports, prepare, ...listsWith() }, async (app) => {
      expect(await listsAt(app, '/list')).toEqual(OWN_LISTS);
    });
  });

  it('stays off for a handler that has once asked for records, also of another subject', () => {
    @Controller()
    @UseInterceptors(CacheInterceptor)
    class Branches {
      constructor(private readonly security: SecurityManager) {}
      @Get() @RequiresUser() async list(@CurrentSubject() subject) {
        if (subject.isPermitted('doc:read')) return idsOf(DOCS);
        const other = await this.security.subjectFor(subject.principal);
        return idsOf((await other.permittedRecords('doc:read')).filter(DOCS));
      }
    }
    const shiro = { subjectContext: true, realms: [{ getAuthorizationInfo: () => null }] };
    return withDocs(
      docRecords(),
      { adapter, imports, controllers: [Branches], shiro },
      async (app) => {
        expect((await app.send('/', holding())).body).toEqual([]);
        expect(await listsAt(app, '/')).toEqual(OWN_LISTS);
      },
    );
  });

  it('is kept from a handler that takes no subject, and finds it in the context', () => {
    @Controller()
    @UseInterceptors(CacheInterceptor)
    class FromContext {
      constructor(private readonly security: SecurityManager) {}
      @Get() @RequiresUser() async list() {
        const subject = await this.security.currentSubject();
        return idsOf((await subject.permittedRecords('doc:read')).filter(DOCS));
      }
    }
    const setup = { adapter, imports, controllers: [FromContext], shiro: { subjectContext: true } };
    return withDocs(docRecords(), setup, async (app) => {
      expect(await listsAt(app, '/')).toEqual(OWN_LISTS);
    });
  });

  it('is known by the URL that the client sent, and inside another interceptor', () => {
    @Injectable()
    class Outer {
      constructor(private readonly cache: CacheInterceptor) {}
      intercept(context, next) {
        return this.cache.intercept(context, next);
      }
    }
    const rewrite = (request) => request.url.replace('/old', '');
    const prepare = (nest) =>
      adapter === 'express' &&
      nest.use((request, _, next) => ((request.url = rewrite(request)), next()));
    const setup = {
      adapter,
      imports,
      prepare,
      fastify: { rewriteUrl: rewrite },
      providers: [CacheInterceptor],
    };
    return withDocs(
      docRecords(),
      { ...setup, ...listsWith(UseInterceptors(Outer)) },
      async (app) => {
        expect(await listsAt(app, '/old/list')).toEqual(OWN_LISTS);
      },
    );
  });

  it('is not read under a fixed @CacheKey that another route fills', () => {
    const lists = listsWith(UseInterceptors(CacheInterceptor), CacheKey('docs'));
    return withDocs(docRecords(), { adapter, imports, ...lists }, async (app) => {
      await app.send('/plain', holding());
      expect(await listsAt(app, '/list')).toEqual(OWN_LISTS);
    });
  });

  it("by the docs' recipe caches for each user and rule", async () => {
    const { DocsCache } = await importExample('lists.md', 'DocsCache');
    const { controllers } = listsWith(UseInterceptors(DocsCache));
    const setup = { adapter, imports, controllers, shiro: { subjectContext: true } };
    await withDocs(docRecords(), setup, async (app) => {
      expect([await listsAt(app, '/list'), runs.list]).toEqual([OWN_LISTS, 2]);
      expect([await listsAt(app, '/list?page=2'), runs.list]).toEqual([OWN_LISTS, 4]);
      expect(await listsAt(app, '/in-code')).toEqual(OWN_LISTS);
      expect(said(app, 'does not cache')).toEqual([]);
    });
  });

  it("of the app's own is named once when it answers, and no other interceptor is", () => {
    class Passing {
      intercept = (_, next) => next.handle();
    }
    class Memo {
      last;
      async intercept(_, next) {
        const fresh = next.handle().pipe(map((value) => (this.last = value)));
        return this.last ? of(this.last) : fresh;
      }
    }
    const lists = listsWith(UseInterceptors(Memo, Passing));
    const prepare = (nest) => nest.useGlobalInterceptors(new Passing());
    return withDocs(docRecords(), { adapter, prepare, ...lists }, async (app) => {
      await app.send('/list', holding('*'));
      await app.send('/plain', holding('*'));
      expect(said(app, 'in the place of')).toEqual([]);
      await listsAt(app, '/list');
      expect(said(app, 'in the place of')).toEqual([
        expect.stringMatching(
          /^warn: The interceptor Memo has answered in the place of Lists.list/,
        ),
      ]);
    });
  });
});

it("Nest's cache serves nobody another's list when a test has put it in another's place", async () => {
  class Placeholder {
    intercept(_, next) {
      return next.handle();
    }
  }
  const { controllers } = listsWith(UseInterceptors(Placeholder));
  const realm = { getAuthorizationInfo: ({ primary }) => ({ permissions: [primary] }) };
  const shiro = ShiroModule.forRoot<any>({
    realms: [realm],
    identify: (request) => request.headers['x-grant'],
    records: [docRecords()],
  });
  const module = await Test.createTestingModule({ imports: [...imports, shiro], controllers })
    .overrideInterceptor(Placeholder)
    .useClass(CacheInterceptor)
    .compile();
  const app = await module.createNestApplication({ logger: false }).init();
  try {
    await app.listen(0, '127.0.0.1');
    const url = `${await app.getUrl()}/list`;
    const listOf = async (grant) => (await fetch(url, { headers: { 'x-grant': grant } })).json();
    expect([await listOf('*'), await listOf('other')]).toEqual([[1, 2, 3, 4], []]);
  } finally {
    await app.close();
  }
});

it("Nest's cache serves nobody another's list on a gateway", async () => {
  @WebSocketGateway()
  class Gateway {
    @SubscribeMessage('list')
    @UseInterceptors(CacheInterceptor)
    @CacheKey('docs')
    list(@Permitted('doc:read') readable) {
      return answer(idsOf(readable.filter(DOCS)).join());
    }
  }
  const directory = new Directory();
  directory.grants.set('alice', ['*']);
  const shiro = { realms: [directory], authSchemes: ['bearer'] as const, records: [docRecords()] };
  const app = await startSockets('ws', { imports, providers: [Gateway], shiro });
  const listOf = (user: string) => askOnce('ws', app.port, { headers: bearer(user) }, 'list', {});
  try {
    expect([await listOf('alice'), await listOf('bob')]).toEqual(['1,2,3,4', '']);
  } finally {
    await app.close();
  }
});
