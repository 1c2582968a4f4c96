// Compiled by types.test.ts, and never run.
import type { Kysely, Transaction } from 'kysely';
import type { PermittedRecords } from 'nestjs-shiro';
import { fromKysely, toKysely } from 'nestjs-shiro/kysely';

type Page = { id: number; ownerId: number; deletedAt: Date | null };
interface Tables {
  pages: Page;
  links: { hash: string };
}
declare class Database extends Kysely<Tables> {}
declare const provided: Database;
fromKysely(provided, 'pages', { columns: { by: 'ownerId' } });
declare const db: Kysely<Tables>, transaction: Transaction<Tables>;
declare const permitted: PermittedRecords<Page>, untyped: PermittedRecords;

const restrict = toKysely(permitted, 'pages', { columns: { ownerId: 'owner_id' } });
const pages = db.selectFrom('pages').$call(restrict).select('id');
export const rows: { id: number }[] = await pages.execute();
await transaction.updateTable('pages').$call(restrict).set({ ownerId: 1 }).execute();
await db
  .deleteFrom('pages')
  .$call(toKysely(untyped, 'pages', { columns: { a: 'b' } }))
  .execute();
fromKysely(db, 'pages', { columns: { by: 'ownerId' }, where: (eb) => eb('deletedAt', 'is', null) });

// @ts-expect-error The builder keeps its type.
export const others: { ownerId: number }[] = await pages.execute();
// @ts-expect-error It is no condition.
pages.where(restrict);
// @ts-expect-error An insert has nothing to filter.
db.insertInto('pages').$call(restrict);
// @ts-expect-error No such field.
toKysely(permitted, 'pages', { columns: { ownerID: 'owner_id' } });
// @ts-expect-error No such table.
fromKysely(db, 'page');
// @ts-expect-error No such column.
fromKysely(db, 'pages', { columns: { ownerId: 'owner' } });
// @ts-expect-error No such column.
fromKysely(db, 'pages', { where: (eb) => eb('gone', 'is', null) });
