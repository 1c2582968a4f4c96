// One server for the HTTP benchmarks: `http-app.ts <express|fastify> <variant>`.
import 'reflect-metadata';
import { createMongoAbility, subject as typed } from '@casl/ability';
import { Controller, Get, Module, Param, Post, type CanActivate } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ExpressAdapter } from '@nestjs/platform-express';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { newEnforcer, newModelFromString } from 'casbin';
import {
  CurrentSubject,
  PasswordService,
  RequiresPermissions,
  ShiroModule,
  UsernamePasswordToken,
  type ShiroOptions,
  type Subject,
} from 'nestjs-shiro';
import { reportPort } from '../test/support/spawn-fixture.js';
import { heapAfterGc, range } from './measure.js';

const [adapter, variant] = process.argv.slice(2);
const OTHERS = range(98).map((i) => `res${i}`);

const RBAC_MODEL = `
[request_definition]
r = sub, obj, act
[policy_definition]
p = sub, obj, act
[role_definition]
g = _, _
[policy_effect]
e = some(where (p.eft == allow))
[matchers]
m = g(r.sub, p.sub) && keyMatch(r.obj, p.obj) && r.act == p.act`;

async function shiroOptions(): Promise<ShiroOptions> {
  const credentials = await new PasswordService().hash('secret');
  const authc = variant === 'basic' ? 'authcBasic' : 'authc';
  const realm = {
    getAuthenticationInfo: ({ username }) => Promise.resolve({ principal: username, credentials }),
    getAuthorizationInfo: ({ primary }) =>
      Promise.resolve({ roles: primary === 'mallory' ? [] : ['editor'] }),
  };
  return {
    realms: [realm],
    rolePermissions: {
      editor: [...OTHERS.map((name) => `${name}:read`), 'doc:list', 'doc:read:*'],
    },
    chains: [
      ...OTHERS.map((name) => [`/${name}/**`, `${authc}, perms[${name}:read]`] as const),
      ['/docs/**', `${authc}, perms[doc:list]`],
      ...(variant === 'token' ? [['/token/*', 'anon'] as const] : []),
      ['/**', authc],
    ],
    loginUrl: '/login',
    identify: ['basic', 'session', 'token'].includes(variant)
      ? undefined
      : ({ headers }) => headers['x-user'] as string,
    session: { header: variant === 'token' },
    cache: variant === 'cold' ? false : undefined,
  };
}

/** The same two checks under each peer, with the user's rules built ahead of time. */
async function peerGuard(): Promise<CanActivate> {
  if (variant === 'casl') {
    const rules = [
      ...OTHERS.map((name) => ({ action: 'read', subject: name })),
      { action: ['list', 'read'], subject: 'doc' },
    ];
    const abilities = new Map([['alice', createMongoAbility(rules)]]);
    return {
      canActivate(context) {
        const { headers, params } = context.switchToHttp().getRequest();
        const ability = abilities.get(headers['x-user']);
        return (
          !!ability &&
          ability.can('list', 'doc') &&
          ability.can('read', typed('doc', { id: params.id }))
        );
      },
    };
  }
  const enforcer = await newEnforcer(newModelFromString(RBAC_MODEL));
  await enforcer.addPolicies([
    ...OTHERS.map((name) => ['editor', name, 'read']),
    ['editor', 'doc', 'list'],
    ['editor', 'doc/*', 'read'],
  ]);
  await enforcer.addGroupingPolicy('alice', 'editor');
  return {
    canActivate(context) {
      const { headers, params } = context.switchToHttp().getRequest();
      const user = headers['x-user'] ?? '';
      return (
        enforcer.enforceSync(user, 'doc', 'list') &&
        enforcer.enforceSync(user, `doc/${params.id}`, 'read')
      );
    },
  };
}

@Controller('docs')
class PlainController {
  @Get(':id')
  read(@Param('id') id: string) {
    return { id };
  }
}

@Controller('docs')
class GuardedController {
  @Get(':id')
  @RequiresPermissions('doc:read:{id}')
  read(@Param('id') id: string) {
    return { id };
  }

  @Get(':id/rights')
  rights(@Param('id') id: string, @CurrentSubject() subject: Subject) {
    return { id: subject.isPermitted(`doc:read:${id}`) && id };
  }
}

@Controller('token')
class TokenController {
  @Post(':name')
  login(@Param('name') name: string, @CurrentSubject() subject: Subject) {
    return subject.loginForToken(new UsernamePasswordToken(name, 'secret'));
  }
}

const hasModule = !['bare', 'casl', 'casbin'].includes(variant);

@Module({
  imports: hasModule ? [ShiroModule.forRoot(await shiroOptions())] : [],
  controllers: [
    hasModule ? GuardedController : PlainController,
    ...(variant === 'token' ? [TokenController] : []),
  ],
})
class AppModule {}

const app = await NestFactory.create(
  AppModule,
  adapter === 'express' ? new ExpressAdapter() : new FastifyAdapter(),
  { logger: false },
);
// Every real app has some middleware, and any of it might answer, so the gate must watch it.
if (adapter === 'express') app.use((_, __, next) => next());
else
  app
    .getHttpAdapter()
    .getInstance()
    .addHook('onRequest', (_, __, done) => done());
if (variant === 'casl' || variant === 'casbin') app.useGlobalGuards(await peerGuard());
await app.listen(0, '127.0.0.1');
process.on('message', async (asked) => {
  if (asked === 'exit') process.exit();
  if (asked === 'functions')
    return void process.send!({ answer: await (await import('./functions.js')).countFunctions() });
  const { user, system } = process.cpuUsage();
  process.send!({ answer: asked === 'heap' ? heapAfterGc() : user + system });
});
reportPort(app.getHttpServer());
