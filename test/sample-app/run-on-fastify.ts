// The sample's own entry file is for Express. This runs its module and its pages on Fastify.
import 'reflect-metadata';
import { fileURLToPath } from 'node:url';
import { NestFactory } from '@nestjs/core';
import { FastifyAdapter, type NestFastifyApplication } from '@nestjs/platform-fastify';
import { AppModule } from '../../sample-app/src/app.module.js';
import { readSettings } from '../../sample-app/src/settings.js';
import { reportPort } from '../support/spawn-fixture.js';
import { obeyClockMessages } from './movable-clock.js';

const app = await NestFactory.create<NestFastifyApplication>(
  AppModule.forRoot(readSettings(process.env)),
  new FastifyAdapter(),
  { logger: ['fatal', 'error', 'warn'], forceCloseConnections: true },
);
app.enableShutdownHooks();
const root = fileURLToPath(new URL('../../sample-app/src/pages/assets', import.meta.url));
app.useStaticAssets({ root, prefix: '/assets/' });
await app.listen(0, '127.0.0.1');
obeyClockMessages();
reportPort(app.getHttpServer());
