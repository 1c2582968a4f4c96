import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, beforeEach, describe, expect, it } from '@jest/globals';
import { ConflictException, Controller, Get, Injectable, Module } from '@nestjs/common';
import type { Filter, FilterContext } from 'nestjs-shiro';
import { ADAPTERS, startApp, type Sent, type TestApp } from '../support/app.js';
import { until } from '../transports/until.js';
import { as, USERS } from './users.js';

const calls: string[] = [];
/** What each hook does in the current test. */
let script: Partial<Filter<any, any>> = {};

const traced: Filter = {
  async isEnabled(context, args) {
    calls.push(`isEnabled ${args}`);
    return script.isEnabled ? script.isEnabled(context, args) : true;
  },
  async isAccessAllowed(context, args) {
    calls.push(`isAccessAllowed ${args}`);
    return script.isAccessAllowed ? script.isAccessAllowed(context, args) : true;
  },
  async onAccessDenied(context, args) {
    calls.push(`onAccessDenied ${args}`);
    return script.onAccessDenied?.(context, args);
  },
  async postHandle(context, args) {
    calls.push(`postHandle ${args}`);
    await script.postHandle?.(context, args);
  },
  async afterCompletion(context, error: any, args) {
    calls.push(`afterCompletion ${args} ${error?.status ?? error?.message ?? 'ok'}`);
    await script.afterCompletion?.(context, error, args);
  },
};

const hookless: Filter = {
  isAccessAllowed: (context, args) => script.isAccessAllowed!(context, args),
};

const handle = () => (calls.push('handler'), 'handled');

@Controller()
class PagesController {
  @Get('page/:name')
  page() {
    return handle();
  }
  @Get('broken')
  broken() {
    throw new ConflictException();
  }
  @Get(':first/doubtful/:name')
  doubtful() {
    return handle();
  }
}

@Injectable()
class Owners {
  readonly name = 'carol';
}

@Module({ providers: [Owners], exports: [Owners] })
class OwnersModule {}

@Injectable()
class OwnerFilter implements Filter {
  constructor(private readonly owners: Owners) {}

  async isAccessAllowed(context: FilterContext) {
    return (await context.subject()).principal === this.owners.name;
  }
}

describe.each(ADAPTERS)("a user's filter, on %s", (adapter) => {
  let app: TestApp;
  beforeAll(async () => {
    app = await startApp({
      adapter,
      controllers: [PagesController],
      shiro: {
        ...USERS,
        imports: [OwnersModule],
        filters: { traced, hookless, anyRoles: OwnerFilter },
      },
      prepare(each) {
        each.use('/file', (_, response) => response.end(handle()));
        // Compression and session plugins have such a hook, which delays every reply.
        if (adapter === 'fastify')
          each
            .getHttpAdapter()
            .getInstance()
            .addHook('onSend', () => sleep(1));
      },
    });
  });
  afterAll(() => app.close());
  beforeEach(() => {
    script = {};
    calls.length = 0;
  });

  const isOver = () => calls.some((call) => call.startsWith('afterCompletion a'));

  /** Resolves once the first filter of the chain has had its last hook. */
  async function run(target: string, definition = 'traced[a]', sent?: Sent) {
    await app.security.replaceChains({ '/**': definition });
    const response = await app.send(target, sent);
    await until(isOver);
    return response;
  }

  describe.each([
    ['guard', '/page/x'],
    ['gate', '/file/x'],
    ['gate and then the guard', '/any/doubtful/x'],
  ])('at the %s', (_, path) => {
    it('runs each hook once, in order on the way in and reversed on the way out', async () => {
      expect((await run(path, 'traced[a], traced[b]')).text).toBe('handled');
      expect(calls).toEqual([
        ...['isEnabled a', 'isAccessAllowed a', 'isEnabled b', 'isAccessAllowed b'],
        ...['handler', 'postHandle b', 'postHandle a'],
        ...['afterCompletion b ok', 'afterCompletion a ok'],
      ]);
    });

    it('stops at a denial, and tells afterCompletion of it', async () => {
      script.isAccessAllowed = () => false;
      expect((await run(path, 'traced[a], traced[b]', as('bob'))).status).toBe(403);
      expect(calls.slice(2)).toEqual(['onAccessDenied a', 'afterCompletion a 403']);
    });

    it("tells afterCompletion of a later filter's denial", async () => {
      expect((await run(path, 'traced[a], authc')).status).toBe(401);
      expect(calls.slice(2)).toEqual(['afterCompletion a 401']);
    });

    it.each([undefined, 1, 'true', {}])('takes %p for a denial', async (answer) => {
      script.isAccessAllowed = script.onAccessDenied = () => answer as never;
      expect((await run(path)).status).toBe(401);
    });

    it('is skipped only when isEnabled says false', async () => {
      script.isEnabled = (_, [name]) => (name === 'b' ? false : (undefined as never));
      expect((await run(path, 'traced[a], traced[b]')).status).toBe(200);
      expect(calls.filter((call) => / b\b/.test(call))).toEqual(['isEnabled b']);
      expect(calls).toContain('isAccessAllowed a');
    });

    it('goes on to the rest of the chain when onAccessDenied says true', async () => {
      script = { isAccessAllowed: () => false, onAccessDenied: () => true };
      expect((await run(path)).status).toBe(200);
      expect((await run(path, 'traced[a], authc')).status).toBe(401);
    });

    it.each([undefined, true])('can answer in onAccessDenied and return %p', async (result) => {
      script.isAccessAllowed = () => false;
      script.onAccessDenied = ({ response }) => (response.status(402).send({ pay: 1 }), result);
      const logged = app.logs.length;
      const { status, text } = await run(path);
      expect([status, text]).toEqual([402, '{"pay":1}']);
      expect(calls.slice(2)).toEqual(['onAccessDenied a', 'afterCompletion a ok']);
      expect(app.logs.slice(logged).filter((line) => line.startsWith('error'))).toEqual([]);
    });

    it('gets no postHandle when it has answered with a redirect', async () => {
      script.isAccessAllowed = () => false;
      script.onAccessDenied = async ({ response }) => void (await response.redirect('/terms'));
      expect((await run(path)).headers.location).toBe('/terms');
      expect(calls.slice(2)).toEqual(['onAccessDenied a', 'afterCompletion a ok']);
    });

    it.each([
      ['isEnabled', new Error('down'), 500],
      ['isAccessAllowed', new Error('down'), 500],
      ['isAccessAllowed', new ConflictException(), 409],
      ['isAccessAllowed', undefined, 500],
      ['isAccessAllowed', null, 500],
      ['isAccessAllowed', 'route', 500],
    ])('closes when %s throws %p', async (hook, error, status) => {
      script[hook] = (_, [name]) => name === 'a' || Promise.reject(error);
      expect((await run(path, 'traced[a], traced[b]')).status).toBe(status);
      expect(calls).not.toContain('handler');
    });

    it('runs the other afterCompletion hooks when one throws', async () => {
      script.afterCompletion = (_, __, [name]) => name === 'a' || Promise.reject(new Error('oops'));
      expect((await run(path, 'traced[a], traced[b]')).status).toBe(200);
      expect(calls.at(-1)).toBe('afterCompletion a ok');
      expect(app.logs.at(-1)).toMatch(/^error: afterCompletion of the filter "traced".*oops/);
    });

    it("sees the adapter's request, the method and the decoded path", async () => {
      let seen;
      script.isAccessAllowed = ({ request, method, path: decoded }) =>
        Boolean((seen = [request.query.q, method, decoded]));
      await run(`${path}%C3%A9?q=1`);
      expect(seen).toEqual(['1', 'GET', `${path}é`]);
    });

    it('can be an injectable class, and replace a built-in filter', async () => {
      await app.security.replaceChains({ '/**': 'anyRoles[admin]' });
      expect(await app.status(path, as('alice'))).toBe(403);
      expect(await app.status(path, as('carol'))).toBe(200);
    });
  });

  it("skips postHandle after a handler's exception, which afterCompletion gets", async () => {
    expect((await run('/broken')).status).toBe(409);
    expect(calls.slice(2)).toEqual(['afterCompletion a 409']);
  });

  it('skips postHandle for a 404', async () => {
    expect((await run('/nowhere')).status).toBe(404);
    expect(calls.slice(2)).toEqual(['afterCompletion a ok']);
  });

  it('gets afterCompletion when the client hung up before its turn', async () => {
    const client = new AbortController();
    script.isAccessAllowed = async ({ response }, [name]) => {
      if (name !== 'first') return true;
      const closed = once(response.raw ?? response, 'close');
      client.abort();
      return Boolean(await closed);
    };
    await app.security.replaceChains({ '/**': 'hookless[first], traced[a]' });
    const sent = fetch(`http://127.0.0.1:${app.port}/page/x`, { signal: client.signal });
    await expect(sent).rejects.toThrow(/aborted/);
    await until(isOver);
    expect(calls.slice(2)).toEqual(['handler', 'postHandle a', 'afterCompletion a ok']);
  });

  it("can set a header on a controller's response in postHandle", async () => {
    script.postHandle = ({ response }) => void response.header('x-seen', 'yes');
    expect((await run('/page/x')).headers['x-seen']).toBe('yes');
  });

  it('keeps the rules that a request began with', async () => {
    script.isAccessAllowed = () =>
      app.security.replaceChains({ '/**': 'noAccess' }).then(() => true);
    expect((await run('/any/doubtful/x')).status).toBe(200);
    expect(await app.status('/any/doubtful/x')).toBe(401);
  });

  it('runs once though the spelling meets two rules that both name it', async () => {
    await app.security.replaceChains({ '/page/x': 'traced[a]', '/**': 'anon, traced[a]' });
    expect(await app.status('/page/X')).toBe(200);
    expect(calls.filter((call) => call === 'isAccessAllowed a')).toHaveLength(1);
  });

  it('stops start-up if it lacks isAccessAllowed', async () => {
    const filters = { typo: { isAllowed: () => true } as never };
    await expect(startApp({ adapter, shiro: { filters } })).rejects.toThrow(
      /typo.*isAccessAllowed/,
    );
  });
});
