import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import { Controller, Get, HttpCode, Param, SetMetadata, type Type } from '@nestjs/common';
import { Public, RequiresPermissions, RequiresRoles } from 'nestjs-shiro';
import { startForTest } from '../authorization/support.js';
import { ADAPTERS, startApp, type TestApp } from '../support/app.js';
import { holding, setupFor, statuses } from './support.js';

@RequiresRoles('base')
abstract class Base {
  @Get('inherited') inherited() {}
  @Get('own') @RequiresRoles('own') own() {}
  @Get('overridden') @RequiresRoles('own') overridden() {}
  @Get('reopened') @RequiresRoles('own') reopened() {}
  @Get('public') @Public() open() {}
  @Get('was-public') @Public() wasPublic() {}
  @Get('doc/:id') @RequiresPermissions('doc:read:{id}') doc() {}
}

@Controller('child')
class Child extends Base {
  @Get('added') added() {}
  @Get('overridden') override overridden() {
    return super.overridden();
  }
  @Get('reopened') @Public() override reopened() {}
  @Get('was-public') override wasPublic() {}
}

@Controller('grandchild')
@RequiresRoles('grand')
class Grandchild extends Child {}

@Controller('public-child')
@Public()
class PublicChild extends Base {}

@Public()
class OpenBase {
  @Get('inherited') inherited() {}
}

@Controller('open-child')
class OpenChild extends OpenBase {
  @Get('added') added() {}
}

@Controller('closing-child')
@RequiresRoles('a')
class ClosingChild extends OpenBase {}

/** Replaces the method, as a tracing or caching decorator does. */
function Wrapped({ keepsMetadata = false } = {}): MethodDecorator {
  return (_target, _key, descriptor: PropertyDescriptor) => {
    const inner = descriptor.value;
    const outer = async function (this: unknown, ...args: unknown[]) {
      return inner.apply(this, args);
    };
    for (const key of keepsMetadata ? Reflect.getMetadataKeys(inner) : []) {
      Reflect.defineMetadata(key, Reflect.getMetadata(key, inner), outer);
    }
    return { ...descriptor, value: outer };
  };
}

const Answering = (): MethodDecorator => (_target, _key, descriptor: PropertyDescriptor) => {
  descriptor.value = () => 'cached';
};

const Subclassed = () => (type: any) => class extends type {} as any;

@Controller('wrapped')
class Wrappers {
  constructor() {
    this.bound = this.bound.bind(this);
  }
  @Get('above') @Wrapped() @RequiresRoles('a') above() {}
  @Get('below') @RequiresRoles('a') @Wrapped() below() {}
  @Wrapped({ keepsMetadata: true }) @RequiresRoles('a') @Get('outermost') outermost() {}
  @Get('cached') @Answering() @RequiresRoles('a') cached() {}
  @Get('bound') @RequiresRoles('a') bound() {}
  @RequiresRoles('a') @HttpCode(202) @SetMetadata('x', 1) @Get('echo/:id') echo(
    @Param('id') id: string,
  ) {
    return { id, self: this.constructor.name };
  }
}

@Controller('subclassed')
@Subclassed()
@RequiresRoles('a')
class Replaced {
  @Get() @RequiresRoles('b') plain() {}
}

const CONTROLLERS = [Child, Grandchild, PublicChild, OpenChild, ClosingChild, Wrappers, Replaced];
const NEEDS_A = { guest: 401, user: 403, a: 200 };

describe.each(ADAPTERS)('inherited and wrapped requirements, on %s', (adapter) => {
  let app: TestApp;
  beforeAll(async () => {
    // With "allow", a lost requirement shows as a 200 and cannot hide behind the default denial.
    app = await startApp({ adapter, ...setupFor(CONTROLLERS, { defaultAccess: 'allow' }) });
  });
  afterAll(() => app.close());

  it.each<[string, string, Record<string, number>]>([
    ['keeps a base class closed', '/child/inherited', { guest: 401, user: 403, base: 200 }],
    ["covers a subclass's new route", '/child/added', { user: 403, base: 200 }],
    ["keeps an inherited method's", '/child/own', { base: 403, own: 403, 'base+own': 200 }],
    ['keeps it on an override', '/child/overridden', { base: 403, own: 403, 'base+own': 200 }],
    ['keeps it on a public override', '/child/reopened', { guest: 401, base: 403, own: 200 }],
    ['fills an inherited placeholder', '/child/doc/1', { base: 403, 'base+doc:read:1': 200 }],
    ['keeps an inherited public route open', '/child/public', { guest: 200 }],
    ['does not pass @Public to an override', '/child/was-public', { guest: 401, base: 200 }],
    ['adds up three levels', '/grandchild/added', { base: 403, grand: 403, 'base+grand': 200 }],
    ['closes an inherited public route', '/grandchild/public', { base: 403, grand: 200 }],
    ['holds in a public subclass', '/public-child/inherited', { guest: 401, base: 200 }],
    ['closes a public base class', '/closing-child/inherited', NEEDS_A],
    ["leaves a sibling without a subclass's", '/open-child/inherited', { guest: 200 }],
    ['holds under a wrapper', '/wrapped/above', NEEDS_A],
    ['holds over a wrapper', '/wrapped/below', NEEDS_A],
    ['holds under a wrapper around the route', '/wrapped/outermost', NEEDS_A],
    ['holds under a wrapper that answers by itself', '/wrapped/cached', NEEDS_A],
    ['holds on a method bound in the constructor', '/wrapped/bound', NEEDS_A],
    ['holds on a class that a decorator replaced', '/subclassed', { a: 403, b: 403, 'a+b': 200 }],
  ])('%s', async (_, path, expected) => {
    expect(await statuses(app, path, Object.keys(expected))).toEqual(expected);
  });

  it("leaves a method's arguments, this and other metadata as they were", async () => {
    const { status, body } = await app.send('/wrapped/echo/7', holding('a'));
    expect([status, body]).toEqual([202, { id: '7', self: 'Wrappers' }]);
  });

  it("does not open a subclass's new route by its base's @Public", async () => {
    const strict = await startForTest({ adapter, ...setupFor([OpenChild]) });
    expect(await strict.status('/open-child/inherited')).toBe(200);
    expect(await strict.status('/open-child/added')).toBe(401);
  });

  it('does not lose a requirement whose method a mixin copies from another controller', async () => {
    @Controller('source')
    class Source {
      @Get('copied') @RequiresRoles('a') copied() {}
    }
    @Controller('mixed')
    class Mixed {}
    const descriptor = Object.getOwnPropertyDescriptor(Source.prototype, 'copied')!;
    Object.defineProperty(Mixed.prototype, 'copied', descriptor);

    const setup = setupFor([Mixed as Type], { chains: { '/**': 'authc' } });
    const mixed = await startForTest({ adapter, ...setup });
    expect(await statuses(mixed, '/mixed/copied', Object.keys(NEEDS_A))).toEqual(NEEDS_A);
  });

  describe('a route that a mixin copies from a plain class', () => {
    const copy = (from, to, name, as = name) =>
      Object.defineProperty(
        to.prototype,
        as,
        Object.getOwnPropertyDescriptor(from.prototype, name)!,
      );
    const start = (controller) =>
      startForTest({ adapter, ...setupFor([controller], { defaultAccess: 'allow' }) });

    it('is decided by the guard, placeholders included', async () => {
      class Routes {
        @Get('list') @RequiresPermissions('doc:list') list() {}
        @RequiresPermissions('doc:read:{id}') @Get('one/:id') read() {}
      }
      @Controller()
      class Mixed {}
      copy(Routes, Mixed, 'list');
      copy(Routes, Mixed, 'read', 'renamed');
      const app = await start(Mixed);
      const expected = { guest: 401, 'doc:read:8': 403, '*': 200 };
      expect(await statuses(app, '/list', Object.keys(expected))).toEqual(expected);
      expect(await statuses(app, '/one/7', Object.keys(expected))).toEqual(expected);
      expect(await statuses(app, '/one/8', ['doc:read:8'])).toEqual({ 'doc:read:8': 200 });
    });

    it("keeps its class's requirement", async () => {
      @RequiresRoles('a')
      class Routes {
        @Get('copied') copied() {}
      }
      @Controller()
      class Mixed {}
      copy(Routes, Mixed, 'copied');
      expect(await statuses(await start(Mixed), '/copied', Object.keys(NEEDS_A))).toEqual(NEEDS_A);
    });

    it('is checked when it is borrowed by an object that has no copy of it', async () => {
      class Routes {
        @RequiresRoles('a') async helper() {}
      }
      await expect(Routes.prototype.helper.call({})).rejects.toMatchObject({ status: 401 });
    });

    it('does not lift the check of a helper that is copied with it', async () => {
      class Routes {
        @Get('copied') @RequiresRoles('b') copied() {
          return this.helper();
        }
        @RequiresRoles('a') async helper() {}
      }
      @Controller()
      class Mixed {}
      for (const name of ['copied', 'helper']) copy(Routes, Mixed, name);
      expect(await statuses(await start(Mixed), '/copied', ['b', 'a+b'])).toEqual({
        b: 403,
        'a+b': 200,
      });
    });
  });
});
