import { describe, expect, it } from '@jest/globals';
import { ApolloDriver } from '@nestjs/apollo';
import { Controller, Get } from '@nestjs/common';
import { Args, ArgsType, Field, GraphQLModule, Query, Resolver } from '@nestjs/graphql';
import { InMemoryRealm, RequiresPermissions, RequiresRoles } from 'nestjs-shiro';
import { ADAPTERS } from '../support/app.js';
import { shortLivedApps } from '../support/short-lived.js';
import { outcomeOf } from '../transports/graphql-app.js';

const start = shortLivedApps();
const shiro = {
  identify: () => ({ principal: 'ann', tenant: 'acme', permissions: ['bill:acme', 'user:ann'] }),
};

@Controller()
class BillsController {
  @Get(['bills', 'bills/:tenant']) @RequiresPermissions('bill:{tenant}') bills() {}
  @Get(['users', 'users/:principal']) @RequiresPermissions('user:{principal}') users() {}
}

@Controller({ host: ':tenant.example.test' })
class HostController {
  @Get('hosted') @RequiresPermissions('bill:{tenant}') bills() {}
}

@Controller()
class DocsController {
  @Get(':tenant/docs') @RequiresRoles('admin') docs() {}
}

describe.each(ADAPTERS)('on %s', (adapter) => {
  it.each([
    ['/bills', 'acme', 'globex'],
    ['/users', 'ann', 'bob'],
  ])("denies another's name in the longer of two paths of %s", async (path, own, other) => {
    const app = await start({ adapter, shiro, controllers: [BillsController] });
    expect(await app.status(path)).toBe(200);
    expect(await app.status(`${path}/${own}`)).toBe(200);
    expect(await app.status(`${path}/${other}`)).toBe(403);
  });

  it("denies another tenant in a controller's host", async () => {
    const app = await start({ adapter, shiro, controllers: [HostController] });
    expect(await app.status('/hosted', { headers: { host: 'acme.example.test' } })).toBe(200);
    expect(await app.status('/hosted', { headers: { host: 'globex.example.test' } })).toBe(403);
  });

  it.each([
    ['only the guard', () => undefined, false],
    // Fastify has routed before the gate, so its tenant is right from the start.
    ['the gate too', (app) => app.use('/acme', (_, __, next) => next()), adapter === 'express'],
  ])(
    'does not carry a login into a tenant that shows only after routing, if %s decides',
    async (_, prepare, isLate) => {
      const main = { users: { bob: { password: 'b', roles: ['admin'] } } };
      const app = await start({
        adapter,
        controllers: [DocsController],
        shiro: {
          realms: [new InMemoryRealm({ tenants: { main, acme: { users: {} } } })],
          tenant: (request) => request.params?.tenant ?? 'main',
          chains: { '/**': 'authcBasic' },
        },
        prepare,
      });
      expect(await app.status('/main/docs', { basic: 'bob:b' })).toBe(200);
      expect(await app.status('/acme/docs', { basic: 'bob:b' })).toBe(isLate ? 500 : 401);
      expect(app.logs.join().includes('one tenant before routing and another after')).toBe(isLate);
    },
  );
});

it('denies another tenant in a GraphQL argument that stands beside @Args()', async () => {
  @ArgsType()
  class Page {
    @Field(() => Number, { nullable: true }) size?: number;
  }

  @Resolver()
  class BillsResolver {
    @Query(() => String)
    @RequiresPermissions('bill:{tenant}')
    bills(@Args('tenant') tenant: string, @Args() _page: Page) {
      return tenant;
    }
  }

  const app = await start({
    shiro,
    imports: [GraphQLModule.forRoot({ driver: ApolloDriver, autoSchemaFile: true })],
    providers: [BillsResolver],
  });
  const billsOf = async (tenant: string) =>
    outcomeOf(
      (await app.send('/graphql', { json: { query: `{ bills(tenant: "${tenant}") }` } })).body,
    );
  expect([await billsOf('acme'), await billsOf('globex')]).toEqual(['acme', 'FORBIDDEN']);
});
