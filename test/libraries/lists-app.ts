import 'reflect-metadata';
import { AsyncLocalStorage } from 'node:async_hooks';
import type { AddressInfo } from 'node:net';
import { CacheInterceptor, CacheModule } from '@nestjs/cache-manager';
import { Controller, Get, Module, UseInterceptors, type NestInterceptor } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { Paginate, paginate, type PaginateQuery } from 'nestjs-paginate';
import { CurrentSubject, Permitted, PermittedRecords, Public, ShiroModule } from 'nestjs-shiro';
import { restrictQuery, toTypeOrm } from 'nestjs-shiro/typeorm';
import { Column, DataSource, Entity, PrimaryColumn } from 'typeorm';

@Entity()
class Doc {
  @PrimaryColumn() id!: number;
  @Column() owner!: string;
}

const source = new DataSource({ type: 'sqljs', entities: [Doc], synchronize: true });
const docs = source.getRepository(Doc);
const warnings: string[] = [];
const config = { sortableColumns: ['id' as const], filterableColumns: { id: true as const } };

const org = new AsyncLocalStorage<string>();
const setsOrg: NestInterceptor = {
  intercept: (context, next) => org.run(context.getArgByIndex(0).query.name, () => next.handle()),
};
let count = 0;

@Controller()
class Docs {
  @Get('builder')
  builder(
    @Permitted('doc:read') readable: PermittedRecords<Doc>,
    @Paginate() query: PaginateQuery,
  ) {
    return paginate(query, restrictQuery(readable, docs.createQueryBuilder('d')), config);
  }

  @Get('repository')
  repository(
    @Permitted('doc:read') readable: PermittedRecords<Doc>,
    @Paginate() query: PaginateQuery,
  ) {
    return paginate(query, docs, { ...config, where: toTypeOrm(readable) });
  }

  @Get('ignored')
  ignored(
    @Permitted('doc:read') readable: PermittedRecords<Doc>,
    @Paginate() query: PaginateQuery,
  ) {
    return paginate(query, docs.createQueryBuilder('d'), { ...config, where: toTypeOrm(readable) });
  }

  @Get('org')
  @Public()
  @UseInterceptors(setsOrg, CacheInterceptor)
  org(@CurrentSubject() _: unknown) {
    return [org.getStore()];
  }

  @Get('count')
  @UseInterceptors(CacheInterceptor)
  count(@Permitted('doc:read') readable: PermittedRecords<Doc>) {
    return [readable.filter([]).length + ++count];
  }

  @Get('warnings')
  @Public()
  warnings() {
    return warnings;
  }
}

const security = ShiroModule.forRoot({
  identify: () => ({ principal: 'alice', permissions: ['doc:read:*:own'] }),
  records: [
    {
      name: 'doc',
      fields: { id: 'integer', owner: 'string' },
      scopes: { own: ({ principal }) => ({ owner: principal }) },
    },
  ],
});

@Module({ imports: [security, CacheModule.register()], controllers: [Docs] })
class AppModule {}

async function main() {
  await source.initialize();
  await docs.insert(['alice', 'bob', 'alice'].map((owner, place) => ({ id: place + 1, owner })));
  const logger = { log() {}, error: console.error, warn: (line: string) => warnings.push(line) };
  const app = await NestFactory.create(AppModule, { logger });
  await app.listen(0, '127.0.0.1');
  process.send!({ port: (app.getHttpServer().address() as AddressInfo).port });
}
void main();
