import { isDeepStrictEqual } from 'node:util';
import { AbilityBuilder, createMongoAbility } from '@casl/ability';
import { permittedFieldsOf } from '@casl/ability/extra';
import type { SecurityManager, Subject } from 'nestjs-shiro';
import { medians, ns, range, type Result } from './measure.js';
import { withSecurity } from './security.js';

// The same rules on both sides. Everyone reads the staff list. A salary is for its owner and for the
// lead of their department, and a home address for its owner alone.

const ROWS = range(1000).map((id) => ({
  id,
  deptId: id % 10,
  name: `User ${id}`,
  email: `user${id}@example.com`,
  title: 'Engineer',
  isActive: id % 9 !== 0,
  joinedAt: new Date(2020, 0, id),
  managerId: id >> 3,
  salary: 40_000 + id,
  address: `${id} High Street`,
}));
type Row = (typeof ROWS)[number];

class Entity {}
const ENTITIES: Row[] = ROWS.map((row) => Object.assign(new Entity(), row));
const FIELDS = Object.keys(ROWS[0]);
const OPEN = FIELDS.filter((field) => field !== 'salary' && field !== 'address');

const options = {
  realms: [{ getAuthorizationInfo: () => ({ roles: ['lead'] }) }],
  rolePermissions: {
    lead: ['user:read', 'user:readSalary:*:self,dept', 'user:readAddress:*:self'],
  },
  records: [
    {
      name: 'user',
      fields: { id: 'integer', deptId: 'integer' } as const,
      scopes: {
        self: ({ principal }: Subject) => ({ id: principal }),
        dept: ({ principal }: Subject) => ({ deptId: Number(principal) % 10 }),
      },
      guardedFields: { salary: { read: 'readSalary' }, address: { read: 'readAddress' } },
    },
  ],
};

function maskByCasl(user: number, rows: readonly Row[]): object[] {
  const { can, build } = new AbilityBuilder(createMongoAbility);
  can('read', 'User', OPEN);
  can('read', 'User', ['salary', 'address'], { id: user });
  can('read', 'User', ['salary'], { deptId: user % 10 });
  const ability = build({ detectSubjectType: () => 'User' });
  const settings = { fieldsFrom: (rule) => rule.fields ?? FIELDS };
  return rows.map((row) => {
    const copy = {};
    for (const field of permittedFieldsOf(ability, 'read', row, settings)) copy[field] = row[field];
    return copy;
  });
}

async function measure(security: SecurityManager): Promise<Result[]> {
  const mask = async (user: number, rows: readonly Row[]) =>
    (await (await security.subjectFor(user)).permittedRecords('user:read')).mask(rows);

  const compare = async (work: string, rows: readonly Row[]): Promise<Result> => {
    const ours = (await mask(7, rows)).map((each) => ({ ...each }));
    if (!isDeepStrictEqual(ours, maskByCasl(7, rows))) throw new Error('The two sides differ.');
    const perRequest = (request: (user: number) => Promise<object[]> | object[]) => async () => {
      const start = process.hrtime.bigint();
      for (let user = 0; user < 50; user++)
        if (!('address' in (await request(user))[user])) throw new Error('A wrong answer.');
      return Number(process.hrtime.bigint() - start) / 50;
    };
    const times = await medians(21, {
      ours: perRequest((user) => mask(user, rows)),
      casl: perRequest((user) => maskByCasl(user, rows)),
    });
    return {
      work,
      ours: ns(times.ours),
      beside: `CASL: ${ns(times.casl)}`,
      value: times.ours / times.casl,
      target: { atMost: 0.5 },
    };
  };
  return [
    await compare('A new subject masks 1 000 records', ROWS),
    await compare('The same, with instances of a class', ENTITIES),
  ];
}

export const maskedFields = (): Promise<Result[]> => withSecurity(options, measure);
