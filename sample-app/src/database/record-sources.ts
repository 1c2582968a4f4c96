import { Injectable } from '@nestjs/common';
import type { RecordSource } from 'nestjs-shiro';
import { fromSql } from 'nestjs-shiro/sql';
import { Database } from './database.js';

@Injectable()
export class RecordSources {
  /** Types are joined in SQL only if their sources have the very same function. */
  private readonly query = (sql: string, params: unknown[]): Promise<object[]> =>
    this.database.query(sql, params);

  constructor(private readonly database: Database) {}

  /** `columns` names those that are not spelt as their field is. */
  table(table: string, columns?: Record<string, string>): RecordSource {
    return fromSql({ dialect: 'postgres', query: this.query, table, columns });
  }
}
