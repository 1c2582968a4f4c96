import 'reflect-metadata';
import type { AddressInfo } from 'node:net';
import { Controller, Get, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { Paginate, paginate, type PaginateQuery } from 'nestjs-paginate';
import { Permitted, PermittedRecords, Public, ShiroModule } from 'nestjs-shiro';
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

@Module({ imports: [security], controllers: [Docs] })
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
