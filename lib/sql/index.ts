export { fromSql, type FromSqlOptions } from './from-sql.js';
export { toSql, type SqlFilter, type ToSqlOptions } from './to-sql.js';
