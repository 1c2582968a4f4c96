import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setImmediate as aTurn } from 'node:timers/promises';
import { afterAll, beforeEach } from '@jest/globals';
import { Body, Controller, Get, Module, Post } from '@nestjs/common';
import { HttpAdapterHost } from '@nestjs/core';

export const BIG = 'SECRET '.repeat(100_000);
export const staff = { headers: { 'x-user': 'alice' } };

/** Only alice is staff, and the realm takes a turn to say so. */
export const STAFF_ONLY = {
  realms: [
    {
      name: 'staff',
      getAuthorizationInfo: ({ primary }) => aTurn({ roles: primary === 'alice' ? ['staff'] : [] }),
    },
  ],
  identify: (request) => request.headers['x-user'],
  chains: { '/**': 'roles[staff]' },
};

/** A folder of files, a controller, and a list of what has run. Call it where hooks may be declared. */
export function site() {
  const folder = mkdtempSync(join(tmpdir(), 'shiro-site-'));
  mkdirSync(join(folder, 'private'));
  const files = { 'app.js': 'script', 'index.html': 'page', 'big.txt': BIG };
  for (const [name, text] of Object.entries(files)) writeFileSync(join(folder, name), text);
  afterAll(() => rmSync(folder, { recursive: true }));

  const ran: string[] = [];
  beforeEach(() => void ran.splice(0));
  const passes = (name: string) => (_, __, next) => (ran.push(name), void next());
  const answers = (name: string) => (_, response) => (ran.push(name), void response.end(name));

  @Controller()
  class DocsController {
    @Get('docs/:id') read() {
      return (ran.push('handler'), 'document');
    }
    @Post('docs') create(@Body() body) {
      return (ran.push('handler'), body ?? 'created');
    }
  }
  return { folder, ran, passes, answers, controllers: [DocsController] };
}

/** A module that does this in its `configure()`. */
export function configuring(configure: (consumer, adapter) => unknown) {
  @Module({})
  class ConfiguringModule {
    constructor(private readonly host: HttpAdapterHost) {}
    configure(consumer) {
      configure(consumer, this.host.httpAdapter);
    }
  }
  return ConfiguringModule;
}
