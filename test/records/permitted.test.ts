import { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import { Controller, Get, NotFoundException, Query as QueryParam, Res, Sse } from '@nestjs/common';
import { ClientProxyFactory, MessagePattern, Transport } from '@nestjs/microservices';
import {
  Args,
  Field,
  Int,
  ObjectType,
  Query,
  ResolveField,
  Resolver,
  Subscription,
} from '@nestjs/graphql';
import { SubscribeMessage, WebSocketGateway } from '@nestjs/websockets';
import {
  CurrentSubject,
  Permitted,
  PermittedRecords,
  Subject,
  Public,
  RequiresPermissions,
  RequiresRoles,
  RequiresUser,
} from 'nestjs-shiro';
import { expectRead } from 'nestjs-shiro/adapter';
import { concatMap, filter, firstValueFrom, from, map, of } from 'rxjs';
import { delivers, events, feed, streamOpener } from '../streams/streams.js';
import { ADAPTERS } from '../support/app.js';
import { bearer, Directory } from '../transports/directory.js';
import { SERVERS, startGraphql } from '../transports/graphql-app.js';
import { answer, startSockets } from '../transports/socket-app.js';
import { askOnce, connect, LIBRARIES } from '../transports/socket-clients.js';
import { until } from '../transports/until.js';
import {
  docRecords,
  DOCS,
  DocsController,
  holding,
  idsOf,
  startDocs,
  withDocs,
  type DocsApp,
} from './docs.js';

/** Drops the method's metadata, as a careless decorator does. */
const Wrapped = (): MethodDecorator => (_, __, descriptor: any) => {
  const method = descriptor.value;
  descriptor.value = function (...args) {
    return method.apply(this, args);
  };
};

const afterRefusal: unknown[] = [];
let streamSubject: Subject;

@Controller('uses')
class Uses {
  constructor() {
    this.bound = this.bound.bind(this);
  }

  @Get('none') none(@Permitted('doc:read') _) {
    return DOCS;
  }
  @Get('later') async later(@Permitted('doc:read') _) {
    return DOCS;
  }
  @Get('observable') observable(@Permitted('doc:read') _) {
    return of(DOCS);
  }
  @Get('wrapped') @Wrapped() wrapped(@Permitted('doc:read') _) {
    return DOCS;
  }
  @Get('bound') bound(@Permitted('doc:read') _) {
    return DOCS;
  }
  @Get('one-of-two') oneOfTwo(@Permitted('doc:read') readable, @Permitted('doc:edit') _) {
    return readable.condition;
  }
  @Get('by-hand') byHand(@Permitted('doc:read') _, @Res() response) {
    response.send(DOCS);
  }
  @Get('in-pieces') inPieces(@Res() response, @Permitted('doc:read') _) {
    setImmediate(() => Readable.from(['alice', 'alice']).pipe(response.raw ?? response));
  }
  @Get('passed-through') passedThrough(@Permitted('doc:read') _, @Res({ passthrough: true }) __) {
    return DOCS;
  }
  @Get('in-a-callback') inCallback(@Permitted('doc:read') readable, @Res() response) {
    setImmediate(() => response.send(readable.filter(DOCS)));
  }
  @Get('refuses') refuses(@Permitted('doc:read') _, @Res() response) {
    response.status(400).send();
  }
  @Get('lazily') lazily(@Permitted('doc:read') readable) {
    return from(DOCS).pipe(filter((doc) => readable.includes(doc)));
  }
  @Get('empty') empty(@Permitted('doc:read') readable) {
    return readable.filter([]);
  }
  @Get('fails') fails(@Permitted('doc:read') _) {
    throw new NotFoundException();
  }
  @Get('public') @Public() open(@Permitted('doc:read') readable) {
    return readable.condition;
  }
  @Sse('stream') stream(@Permitted('doc:read') readable, @QueryParam('id') id) {
    return events().pipe(map(() => ({ data: `${readable.includes(DOCS[id - 1])}` })));
  }
  @Sse('asks') @RequiresUser() asks(@CurrentSubject() subject) {
    streamSubject = subject;
    const mayRead = async () => (await subject.permittedRecords('doc:read')).includes(DOCS[1]);
    return events().pipe(concatMap(async () => ({ data: `${await mayRead()}` })));
  }
  @Sse('reviewed') reviewed(@Permitted('doc:read') readable, @CurrentSubject() subject) {
    const reviewed = concatMap(() => subject.permittedRecords('doc:edit'));
    return events().pipe(
      reviewed,
      map(() => ({ data: `${readable.includes(DOCS[1])}` })),
    );
  }
  @Sse('refused') refused(@Permitted('doc:read') readable, @CurrentSubject() subject) {
    const note = async () => {
      await subject.permittedRecords('doc:edit');
      const kept = readable.filter(DOCS);
      afterRefusal.push(kept, (await subject.permittedRecords('doc:read')).filter(DOCS));
      return { data: '' };
    };
    return events().pipe(concatMap(note));
  }
  @Sse('checks') @RequiresUser() checks(@CurrentSubject() subject) {
    return events().pipe(map(() => (subject.checkPermissions('doc:read'), { data: 'passed' })));
  }
  @Sse('one') @RequiresPermissions('doc:edit:{query.id}') one() {
    return events();
  }
}

class Base {
  @Get('export') @RequiresRoles('admin') exportAll() {}
  @Get(':id') one(@Permitted('doc:read') _) {}
}
@Controller('inherited')
class Inherited extends Base {}

describe.each(ADAPTERS)('@Permitted, on %s', (adapter) => {
  const directory = new Directory();
  const departments = new Map<string, number>();
  let scopeRuns = 0;
  const stored = structuredClone(DOCS);
  const type = docRecords({ load: (id) => stored[id - 1] });
  type.scopes.dept = async ({ principal }) => (scopeRuns++, { deptId: departments.get(principal) });
  let app: DocsApp;
  beforeAll(async () => {
    const shiro = { realms: [directory], authSchemes: ['bearer'] as const };
    directory.grants.set('alice', []);
    app = await startDocs(type, { adapter, controllers: [DocsController, Uses, Inherited], shiro });
  });
  afterAll(() => app.close());
  const open = streamOpener(() => app);

  it('gives a guest 401, a user with no grant none, and others their records', async () => {
    expect([await app.status('/docs'), await app.status('/uses/public')]).toEqual([401, 401]);
    expect((await app.send('/docs', holding())).body).toEqual([]);
    expect((await app.send('/docs', holding('doc:read:*:own', 'doc:read:4'))).body).toEqual([
      1, 3, 4,
    ]);
    expect(app.logs.filter((line) => line.includes('unmarked'))).toEqual([]);
  });

  it.each([
    'none',
    'later',
    'observable',
    'wrapped',
    'bound',
    'one-of-two',
    'by-hand',
    'in-pieces',
    'passed-through',
  ])('fails a handler that has not used it: %s', async (path) => {
    const { status, text } = await app.send(`/uses/${path}`, holding('*'));
    expect([status, text]).toEqual([500, expect.not.stringContaining('alice')]);
    expect(app.logs.at(-1)).toMatch(/Uses\.\w+ gave a result without using its @Permitted\("doc:/);
  });

  it.each([
    ['lazily', 200],
    ['in-a-callback', 200],
    ['refuses', 400],
    ['empty', 200],
    ['fails', 404],
  ])('leaves "%s" its %i', async (path, status) => {
    expect(await app.ask(`GET /uses/${path}`, '*')).toBe(status);
  });

  const answerOf = async (stream) => (await delivers(stream), stream.data.at(-1));

  it('keeps the order of inherited routes', async () => {
    expect([
      await app.ask('GET /inherited/export', '*'),
      await app.ask('GET /inherited/1', '*'),
    ]).toEqual([403, 500]);
  });

  it.each(['stream?id=2', 'checks'])(
    'fails /%s with a 503, and no wrong answer, if it cannot wait out a revocation',
    async (path) => {
      const name = directory.addReader();
      const stream = await open(`/uses/${path}`, bearer(name));
      expect(await answerOf(stream)).toMatch(/true|passed/);
      await app.security.invalidate(name);
      expect(await answerOf(stream)).toMatch(/unavailable/i);
    },
  );

  it('follows a revocation in a stream, once it has been reviewed', async () => {
    const name = directory.addReader();
    const stream = await open('/uses/reviewed', bearer(name));
    expect(await answerOf(stream)).toBe('true');
    directory.grants.set(name, ['doc:read:1']);
    await app.security.invalidate(name);
    expect(await answerOf(stream)).toBe('false');
  });

  it('is current at each event for a stream that asks anew', async () => {
    directory.grants.set('mover', ['doc:read:*:dept']);
    departments.set('mover', 1);
    const stream = await open('/uses/asks', bearer('mover'));
    expect(await answerOf(stream)).toBe('true');
    departments.set('mover', 2);
    await sleep(1050);
    expect(await answerOf(stream)).toBe('false');
    directory.grants.set('mover', ['doc:read']);
    await app.security.invalidate('mover');
    expect(await answerOf(stream)).toBe('true');
  });

  it('does not keep an answer that a revocation has overtaken', async () => {
    directory.grants.set('slow', ['doc:read:*:own', 'doc:read:2']);
    const { own } = type.scopes;
    let finish;
    type.scopes.own = (subject) => new Promise((resolve) => (finish = () => resolve(own(subject))));
    const stream = await open('/uses/asks', bearer('slow'));
    const answered = answerOf(stream);
    await until(() => finish);
    type.scopes.own = own;
    directory.grants.set('slow', []);
    await app.security.invalidate('slow');
    await streamSubject.permittedRecords('doc:edit');
    finish();
    expect(await answered).toBe('false');
  });

  it('gives none inside a stream whose user has been refused', async () => {
    const name = directory.addReader();
    await open('/uses/refused', bearer(name));
    directory.expired.add(name);
    await app.security.invalidate(name);
    feed.next('news');
    await until(() => afterRefusal.length > 0);
    expect(afterRefusal.splice(0)).toEqual([[], []]);
  });

  it('follows a scope in a stream, with no revocation', async () => {
    directory.grants.set('lead', ['doc:read:*:dept']);
    departments.set('lead', 1);
    const stream = await open('/uses/stream?id=2', bearer('lead'));
    expect(await answerOf(stream)).toBe('true');
    const runs = scopeRuns;
    for (let count = 0; count < 8; count++) await delivers(stream);
    expect(scopeRuns - runs).toBeLessThan(8);
    departments.set('lead', 2);
    await until(async () => (await answerOf(stream)) === 'false');
  });

  it("ends a record's stream once the record is outside a limit", async () => {
    const stream = await open('/uses/one?id=2', holding('*').headers);
    expect(await delivers(stream)).toBe(true);
    stored[1].status = 'archived';
    expect(await delivers(stream)).toBe(false);
    await until(() => !feed.observed);
  });
});

it('is left whole by a pipe that rebuilds each class, as ValidationPipe can', () => {
  @Controller()
  class Typed {
    @Get() list(
      @Permitted('doc:read') readable: PermittedRecords,
      @CurrentSubject() subject: Subject,
    ) {
      return [subject.principal, idsOf(readable.filter(DOCS))];
    }
  }
  const transform = (value, { metatype }) => (metatype === Object ? value : new metatype());
  const setup = { controllers: [Typed], prepare: (nest) => nest.useGlobalPipes({ transform }) };
  return withDocs(docRecords(), setup, async (app) => {
    expect((await app.send('/', holding('doc:read:2'))).body).toEqual(['alice', [2]]);
  });
});

function ownersApp() {
  const directory = new Directory();
  directory.grants.set('alice', ['doc:read,edit:*:own']);
  return { realms: [directory], authSchemes: ['bearer'] as const, records: [docRecords()] };
}

function messageHandlers(host: ClassDecorator, on, reply = (value): unknown => value) {
  @host
  class Handlers {
    @on('edit') @RequiresPermissions('doc:edit:{id}') edit() {
      return reply('edited');
    }
    @on('list') list(@Permitted('doc:read') readable) {
      return reply(idsOf(readable.filter(DOCS)).join());
    }
    @on('drops') drops(@Permitted('doc:read') readable) {
      expectRead(readable, 'toOther', 'Pass it on.');
      return reply(readable.condition.op);
    }
    @on('forgets') forgets(@Permitted('doc:read') _) {
      return reply('everything');
    }
  }
  return Handlers;
}

async function expectAnswers(
  ask: (user: string | undefined, name: string, id?: number) => Promise<unknown>,
) {
  expect(await ask('alice', 'edit', 1)).toBe('edited');
  expect([await ask('alice', 'edit', 2), await ask('alice', 'edit', 3)]).toEqual([
    'FORBIDDEN',
    'FORBIDDEN',
  ]);
  expect([await ask('alice', 'list'), await ask('bob', 'list')]).toEqual(['1,3', '']);
  expect(await ask(undefined, 'list')).toBe('UNAUTHENTICATED');
  expect(await ask('alice', 'forgets')).toMatch(/internal.server.error|without using/i);
}

it.each(LIBRARIES)('holds on a gateway, with %s', async (library) => {
  const providers = [messageHandlers(WebSocketGateway(), SubscribeMessage, answer)];
  const app = await startSockets(library, { providers, shiro: ownersApp() });
  const ask = (user, name, id?) =>
    askOnce(library, app.port, { headers: bearer(user) }, name, { id });
  await expectAnswers(ask)
    .then(() => ask('alice', 'drops'))
    .finally(app.close);
  expect(app.logs.join()).toContain('Handlers.drops has answered, but no query has read');
});

it.each(LIBRARIES)(
  "sends no first value of a gateway's stream after a revocation, with %s",
  async (library) => {
    @WebSocketGateway()
    class Watch {
      @SubscribeMessage('watch') watch(@Permitted('doc:read') readable) {
        return feed.pipe(map(() => answer(idsOf(readable.filter(DOCS)).join())));
      }
    }
    const shiro = ownersApp();
    const app = await startSockets(library, { providers: [Watch], shiro });
    const client = await connect(library, app.port, { headers: bearer('alice') });
    try {
      const first = client.ask('watch');
      await until(() => feed.observed);
      shiro.realms[0].grants.set('alice', []);
      await app.security.invalidate('alice');
      feed.next('news');
      expect(await first).toMatch(/UNAVAILABLE/);
    } finally {
      client.close();
      await app.close();
    }
  },
);

it('holds on a microservice', async () => {
  const tcp = { transport: Transport.TCP, options: { host: '127.0.0.1', port: 0 } } as const;
  let service;
  const app = await startDocs(docRecords(), {
    controllers: [messageHandlers(Controller(), MessagePattern)],
    shiro: { ...ownersApp(), identifyMessage: (context) => context.switchToRpc().getData().user },
    prepare: (nest) => ((service = nest.connectMicroservice(tcp)), nest.startAllMicroservices()),
  });
  const options = { ...tcp.options, port: service.unwrap().address().port };
  const client = ClientProxyFactory.create({ ...tcp, options });
  await expectAnswers((user, name, id) =>
    firstValueFrom(client.send(name, { user, id })).catch((error) => error.code ?? error.message),
  ).finally(() => Promise.all([client.close(), app.close()]));
});

@ObjectType()
class Shelf {
  @Field(() => Int) id = 1;
}

@Resolver(() => Shelf)
class Shelves {
  @Query(() => String) @RequiresPermissions('doc:edit:{id}') edit(
    @Args('id', { type: () => Int }) _,
  ) {
    return 'edited';
  }
  @Query(() => String) list(@Permitted('doc:read') readable) {
    return idsOf(readable.filter(DOCS)).join();
  }
  @Query(() => String) forgets(@Permitted('doc:read') _) {
    return 'everything';
  }
  @Query(() => Shelf) @Public() shelf() {
    return new Shelf();
  }
  @ResolveField(() => String) nested(@Permitted('doc:read') _) {
    return 'everything';
  }
  @Subscription(() => Int, { resolve: ({ id }) => id }) async *each(
    @Permitted('doc:read') readable,
  ) {
    yield* readable.filter(DOCS);
  }
  @Subscription(() => Int, { resolve: ({ id }) => id }) async *every(@Permitted('doc:read') _) {
    yield* DOCS;
  }
}

it.each(SERVERS)('holds in GraphQL, on %s', async (server) => {
  const app = await startGraphql(server, { providers: [Shelves], shiro: ownersApp() });
  try {
    await expectAnswers(async (user, name, id) => {
      const { data, errors } = await app.post(
        id ? `{ ${name}(id: ${id}) }` : `{ ${name} }`,
        bearer(user),
      );
      return errors ? (errors[0].extensions?.code ?? errors[0].message) : data[name];
    });
    const { errors } = await app.post('{ shelf { nested } }', bearer('alice'));
    expect(errors![0].message).toContain('Shelves.nested gave a result without using');
    const opening = { headers: bearer('alice') };
    expect((await app.overSocket('subscription { each }', opening)).data).toEqual({ each: 1 });
    expect((await app.overSocket('subscription { every }', opening))?.data).toBeFalsy();
  } finally {
    await app.close();
  }
});
