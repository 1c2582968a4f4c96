// Entities whose columns hold other values than the records do. `versions.test.ts` runs this again.
import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import { restrictQuery, toTypeOrm } from 'nestjs-shiro/typeorm';
import {
  Column,
  DataSource,
  Entity,
  JoinColumn,
  ManyToOne,
  PrimaryColumn,
  RelationId,
} from 'typeorm';
import { startPostgres } from '../support/postgres.js';
import { describeWithPostgres } from '../support/system.js';
import { inScope, sortedIds } from './subjects.js';

const HOUR = 3_600_000;
const STANDINGS = ['active', 'banned'];
const asNumber = { to: (each) => STANDINGS.indexOf(each), from: (stored) => STANDINGS[stored] };
const prefixed = { to: (key) => key && `k${key}`, from: (stored) => stored?.slice(1) };
const textOf = (at, hours = 0) => new Date(+at + hours * HOUR).toISOString();

@Entity()
class Org {
  @PrimaryColumn('varchar', { transformer: prefixed }) id;
  @Column('varchar', { unique: true }) code;
}

@Entity()
class Plan {
  @PrimaryColumn('bigint', { transformer: { to: (id) => (id ? String(id) : null), from: Number } })
  id;
}

class Paid {
  // `Account` points this at another entity.
  @ManyToOne(() => Plan) payer;
}

@Entity()
class Account extends Paid {
  @PrimaryColumn('int') id;
  @Column('int', { transformer: asNumber }) standing;
  @Column('smallint', { transformer: { to: Number, from: Boolean } }) locked;
  @Column('int', { transformer: { to: (sum) => Math.round(sum * 100), from: (n) => n / 100 } })
  balance;
  @Column('varchar', {
    transformer: {
      to: (at) => textOf(at, 9).slice(0, -1),
      from: (text) => new Date(`${text}+09:00`),
    },
  })
  untilAsText;
  @Column({
    type: Date,
    transformer: { to: (at) => textOf(at, 9), from: (at) => new Date(+at - 9 * HOUR) },
  })
  untilShifted;
  @Column({
    type: Date,
    transformer: { to: (at) => `${textOf(at).slice(0, 19)}Z`, from: (at) => at },
  })
  untilInSeconds;
  @Column({
    type: Date,
    transformer: { to: (at) => textOf(at, -9), from: (at) => new Date(+at + 9 * HOUR) },
  })
  untilShiftedBack;
  @Column('date', {
    transformer: { to: (at) => textOf(at).slice(0, 10), from: (day) => new Date(day) },
  })
  untilDay;
  @Column({ type: Date, transformer: { to: (text) => new Date(text), from: (at) => textOf(at) } })
  untilIso;

  @ManyToOne(() => Org) payer;
  @RelationId((account: Account) => account.payer) payerId;

  @Column('varchar', { transformer: prefixed }) ownerKey;
  @ManyToOne('Org') @JoinColumn({ name: 'ownerKey' }) owner;
  @RelationId('owner') ownerId;

  @Column('varchar') agentKey;
  @ManyToOne(() => Org) @JoinColumn({ name: 'agentKey' }) agent;

  @ManyToOne(() => Org) @JoinColumn({ name: 'bank_code', referencedColumnName: 'code' }) bank;
  @RelationId('bank') bankCode;

  @ManyToOne(() => Plan) plan;
  @RelationId('plan') planId;
}

const NOON = Date.UTC(2030, 0, 1, 12);
const ACCOUNTS = [1, 2].map((id) => {
  const until = new Date(NOON + (id === 1 ? 4 : -4) * HOUR);
  const org = id === 1 ? 'a' : 'b';
  return {
    id,
    standing: STANDINGS[id - 1],
    locked: id === 2,
    balance: id,
    ...{ untilAsText: until, untilShifted: until, untilInSeconds: until },
    ...{
      untilIso: textOf(until),
      untilShiftedBack: until,
      untilDay: new Date(Date.UTC(2030, 0, 3 - id)),
    },
    ...{ bank: { code: org.toUpperCase() }, plan: id === 1 ? null : { id: 1 } },
    ...{ ownerKey: org, agentKey: `k${org}` },
  };
});

describe('a transformer, on SQLite', () => testsOn('sqljs'));
describeWithPostgres('a transformer, on Postgres', () => testsOn('postgres'));

function testsOn(type: 'postgres' | 'sqljs') {
  let postgres, source: DataSource;
  beforeAll(async () => {
    postgres = type === 'postgres' ? await startPostgres() : undefined;
    const options = { type, url: postgres?.url, entities: [Org, Plan, Account], synchronize: true };
    source = await new DataSource(options as any).initialize();
    await source.manager.insert(Org, [
      { id: 'a', code: 'A' },
      { id: 'b', code: 'B' },
    ]);
    await source.manager.insert(Plan, { id: 1 });
    await source.manager.insert(Account, ACCOUNTS);
    await source.query('UPDATE account SET "payerId" = "agentKey"');
  });
  afterAll(async () => {
    await source?.destroy();
    await postgres?.stop();
  });

  const builder = (alias = 'a') => source.manager.createQueryBuilder(Account, alias);
  const outcomeOf = (query: () => Promise<any[]>) =>
    Promise.resolve()
      .then(query)
      .then(sortedIds, ({ message }) =>
        message.includes('Use restrictQuery') ? 'throws' : message,
      );

  it.each<[string, string, object, boolean]>([
    ['balance', 'number', { lte: 1.996 }, true],
    ['untilAsText', 'date', { gt: new Date(NOON) }, true],
    ['untilAsText', 'date', { ne: new Date(NOON - 4 * HOUR) }, true],
    ['untilAsText', 'date', { gte: new Date(NOON + 4 * HOUR) }, true],
    ['untilShifted', 'date', { gt: new Date(NOON) }, true],
    ['untilShifted', 'date', { ne: new Date(NOON - 4 * HOUR) }, true],
    ['untilShiftedBack', 'date', { gt: new Date(NOON) }, true],
    ['untilShiftedBack', 'date', { ne: new Date(NOON - 4 * HOUR) }, true],
    ['untilInSeconds', 'date', { gte: new Date(NOON - 4 * HOUR + 500) }, false],
    ['payer.id', 'string', { ne: 'b' }, true],
    ['owner.id', 'string', { ne: 'b' }, true],
    ['agent.id', 'string', { ne: 'b' }, true],
    ['payerId', 'string', { ne: 'b' }, true],
    ['ownerId', 'string', { ne: 'b' }, true],
    ['ownerKey', 'string', { ne: 'b' }, true],
    ['agentKey', 'string', { ne: 'kb' }, false],
    ['bankCode', 'string', { ne: 'B' }, false],
    ['bank.code', 'string', { ne: 'B' }, false],
    ['plan.id', 'integer', { isNull: true }, false],
    ['untilIso', 'string', { ne: textOf(NOON, -4) }, true],
    ['untilDay', 'date', { gt: new Date(NOON) }, false],
  ])('lists by %s, a %s, for %j what includes does', async (field, fieldType, test, throws) => {
    const fields = { id: 'integer', [field]: fieldType };
    const permitted = await inScope({ [field]: test }, { fields });
    const relations = { payer: true, owner: true, agent: true, bank: true, plan: true };
    expect([
      sortedIds(permitted.filter(await source.manager.find(Account, { relations }))),
      await outcomeOf(() => restrictQuery(permitted, builder()).getMany()),
      await outcomeOf(() => source.manager.findBy(Account, toTypeOrm(permitted))),
    ]).toEqual([[1], [1], throws ? 'throws' : [1]]);
  });

  it('is followed for a relation that is loaded as its id', async () => {
    const fields = { id: 'integer', owner: 'string' };
    const permitted = await inScope({ owner: { ne: 'b' } }, { fields });
    expect([
      sortedIds(permitted.filter(await source.manager.find(Account, { loadRelationIds: true }))),
      await outcomeOf(() => restrictQuery(permitted, builder()).getMany()),
      await outcomeOf(() => source.manager.findBy(Account, toTypeOrm(permitted))),
    ]).toEqual([[1], [1], 'throws']);
  });

  it('is followed for a @RelationId, to which it gives 0 for NULL', async () => {
    const fields = { id: 'integer', planId: 'integer' };
    const permitted = await inScope({ planId: { isNull: true } }, { fields });
    expect([
      sortedIds(permitted.filter(await source.manager.find(Account))),
      await outcomeOf(() => restrictQuery(permitted, builder()).getMany()),
      await outcomeOf(() => source.manager.findBy(Account, toTypeOrm(permitted))),
    ]).toEqual([[], [], 'throws']);
  });

  it.each(['account', 'count'])(
    "finds a @RelationId of %s by the entity's name, if another field is no column",
    async (name) => {
      const fields = { id: 'integer', bankCode: 'string', isStaff: 'boolean' };
      const permitted = await inScope({ bankCode: 'A' }, { name, fields });
      expect(await outcomeOf(() => source.manager.findBy(Account, toTypeOrm(permitted)))).toEqual([
        1,
      ]);
    },
  );

  it('finds a @RelationId in a class that is named like the type, under another alias', async () => {
    const fields = { id: 'integer', bankCode: 'string', isStaff: 'boolean' };
    const permitted = await inScope({ bankCode: 'A' }, { name: 'account', fields });
    expect(
      await outcomeOf(() => builder('Accounts').where(toTypeOrm(permitted)).getMany()),
    ).toEqual([1]);
  });

  it('leaves out the rows at a bound that it has rounded down', async () => {
    const fields = { id: 'integer', balance: 'number' };
    const permitted = await inScope({ balance: { gte: 1.004 } }, { fields });
    expect(sortedIds(await restrictQuery(permitted, builder()).getMany())).toEqual([2]);
  });

  it('may store a boolean as a number', async () => {
    const fields = { id: 'integer', locked: 'boolean' };
    const permitted = await inScope({ locked: false }, { fields });
    expect(sortedIds(await restrictQuery(permitted, builder()).getMany())).toEqual([1]);
  });

  it.each<[string, string, object]>([
    ['user', 'u', {}],
    ['user', 'User', {}],
    ['user', 'Users', {}],
    ['user', 'Account', { isStaff: 'boolean' }],
    ['account', 'a', { isStaff: 'boolean' }],
    ['billing:accounts', 'a', { isStaff: 'boolean' }],
  ])('is found for the type %s under the alias %s, with %j', async (name, alias, more) => {
    const fields = { id: 'integer', standing: 'string', ...more };
    const permitted = await inScope({ standing: { ne: 'banned' } }, { name, fields });
    expect(await outcomeOf(() => builder(alias).where(toTypeOrm(permitted)).getMany())).toBe(
      'throws',
    );
  });
}
