import { Module, type DynamicModule, type OnApplicationShutdown } from '@nestjs/common';
import type { Settings } from '../settings.js';
import { Database } from './database.js';
import { openEmbeddedDatabase } from './embedded-database.js';
import { migrate } from './migrations.js';
import { RecordSources } from './record-sources.js';
import { openServerDatabase } from './server-database.js';

@Module({})
export class DatabaseModule implements OnApplicationShutdown {
  constructor(private readonly database: Database) {}

  static forRoot(settings: Settings): DynamicModule {
    return {
      module: DatabaseModule,
      global: true,
      providers: [{ provide: Database, useFactory: () => open(settings) }, RecordSources],
      exports: [Database, RecordSources],
    };
  }

  onApplicationShutdown(): Promise<void> {
    return this.database.close();
  }
}

async function open({ databaseUrl, dataDir }: Settings): Promise<Database> {
  const database = databaseUrl
    ? openServerDatabase(databaseUrl)
    : await openEmbeddedDatabase(dataDir);
  await migrate(database);
  return database;
}
