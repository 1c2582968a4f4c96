// The server of floods.ts. It has the default options, and hashes at the default cost.
import 'reflect-metadata';
import { fileURLToPath } from 'node:url';
import { Controller, Get, Module, Param } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ExpressAdapter } from '@nestjs/platform-express';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import {
  PasswordService,
  Public,
  RequiresPermissions,
  SecurityManager,
  ShiroModule,
  type Realm,
} from 'nestjs-shiro';
import { reportPort } from '../test/support/spawn-fixture.js';
import { heapAfterGc } from './measure.js';

const credentials = await new PasswordService().hash('secret');

const users: Realm = {
  async getAuthenticationInfo({ username }: any) {
    if (username.startsWith('hanging')) await new Promise(() => undefined);
    return username === 'alice' ? { principal: 'alice', credentials } : null;
  },
  getAuthorizationInfo: () => ({ permissions: ['doc:read'] }),
};

@Controller()
class Routes {
  constructor(private readonly security: SecurityManager) {}

  @Get('docs/:id')
  @RequiresPermissions('doc:read:{id}')
  read(@Param('id') id: string) {
    return { id };
  }

  @Get('invalidate/:user')
  @Public()
  invalidate(@Param('user') user: string) {
    return this.security.invalidate(user);
  }
}

@Module({
  imports: [
    ShiroModule.forRoot({
      realms: [users],
      loginUrl: '/login',
      chains: { '/images/**': 'anon', '/invalidate/*': 'anon', '/**': 'authc' },
    }),
  ],
  controllers: [Routes],
})
class FloodModule {}

const isExpress = process.argv[2] === 'express';
const adapter = isExpress ? new ExpressAdapter() : new FastifyAdapter({ trustProxy: '127.0.0.1' });
const app: any = await NestFactory.create(FloodModule, adapter, { logger: ['warn', 'error'] });
const root = fileURLToPath(new URL('../docs/images', import.meta.url));
if (isExpress) {
  app.set('trust proxy', '127.0.0.1');
  app.useStaticAssets(root, { prefix: '/images' });
} else app.useStaticAssets({ root, prefix: '/images' });
await app.listen(0, '127.0.0.1');

process.on('message', () => process.send!({ answer: heapAfterGc() }));
reportPort(app.getHttpServer());
