// Record types that use every kind of relation, and beside them what they mean, as plain loops over rows.
import fc from 'fast-check';
import type { Rows } from './stores.js';

const me = (subject) => subject.principal;
const same = (_, { action }) => ({ permits: action });

export const TYPES = [
  {
    name: 'team',
    fields: { id: 'bigint' },
    related: {
      members: { type: 'member', on: 'teamId' },
    },
    scopes: {
      member: (subject) => ({ members: { some: { userName: me(subject) } } }),
      nested: (_, asked) => ({ members: { some: { inner: same(_, asked) } } }),
    },
  },
  {
    name: 'member',
    idField: false as const,
    fields: { teamId: 'bigint', userName: 'string', innerId: 'bigint' },
    related: { inner: { type: 'team', by: 'innerId' } },
  },
  {
    name: 'space',
    tenantField: 'tenant',
    fields: { id: 'integer', tenant: 'string', teamId: 'bigint', isOpen: 'boolean' },
    related: { team: { type: 'team', by: 'teamId' } },
    scopes: { team: () => ({ team: { permits: 'join' } }), open: () => ({ isOpen: true }) },
    limits: { edit: () => ({ isOpen: { isNull: false } }) },
  },
  {
    name: 'folder',
    tenantField: 'tenant',
    fields: {
      id: 'integer',
      tenant: 'string',
      spaceId: 'integer',
      parentId: 'integer',
      isClosed: 'boolean',
    },
    related: {
      space: { type: 'space', by: 'spaceId' },
      parent: { type: 'folder', by: 'parentId' },
      children: { type: 'folder', on: 'parentId' },
      shares: { type: 'share', on: 'folderId' },
    },
    scopes: {
      space: (_, asked) => ({ space: same(_, asked) }),
      inherited: (_, asked) => ({ isClosed: { ne: true }, parent: same(_, asked) }),
      above: (_, asked) => ({ children: { some: { isClosed: false, ...same(_, asked) } } }),
      shared: (subject) => ({
        shares: { some: { anyOf: [{ userName: me(subject) }, { team: { permits: 'join' } }] } },
      }),
      editor: () => ({ permits: 'edit' }),
    },
    limits: { edit: () => ({ space: { none: { isOpen: false } } }) },
  },
  {
    name: 'share',
    fields: { id: 'integer', folderId: 'integer', userName: 'string', teamId: 'bigint' },
    related: { team: { type: 'team', by: 'teamId' } },
  },
  {
    name: 'page',
    tenantField: 'tenant',
    fields: {
      id: 'string',
      tenant: 'string',
      folderId: 'integer',
      parentId: 'string',
      ownerName: 'string',
    },
    related: {
      folder: { type: 'folder', by: 'folderId' },
      parent: { type: 'page', by: 'parentId' },
      bans: { type: 'ban', on: 'pageId' },
    },
    scopes: {
      folder: (_, asked) => ({ folder: same(_, asked) }),
      inherited: (_, asked) => ({ parent: same(_, asked) }),
      own: (subject) => ({ ownerName: me(subject) }),
      private: () => ({ folder: { some: { shares: { none: true } } } }),
      editor: () => ({ permits: 'edit' }),
    },
    limits: { '*': (subject) => ({ bans: { none: { userName: me(subject) } } }) },
  },
  { name: 'ban', idField: false as const, fields: { pageId: 'string', userName: 'string' } },
];

export interface World {
  rows: Rows;
  grants: string[];
  limitTo: string[] | undefined;
  /** Whether some texts differ only in case. */
  hasCase: boolean;
}

export const USER = 'bob';
export const TENANT = 'a';

function holds(grants: string[], ...asked: string[]): boolean {
  return grants.some((grant) =>
    grant.split(':').every((part, place) => part === '*' || part.split(',').includes(asked[place])),
  );
}

/** Gives a function that says whether the user may do an action to a row, stored or not. */
export function plainMeaning({ rows, grants, limitTo }: World) {
  const found = new Set<string>();
  const all = (type: string, field: string, value) =>
    rows[type].filter((row) => !row.gone && value !== null && row[field] === value);
  const may = (type: string, action: string, id) => found.has(`${type} ${action} ${id}`);

  const scopesOf = (type: string, action: string, row): Record<string, boolean> => {
    if (type === 'team') {
      const members = all('member', 'teamId', row.id);
      return {
        member: members.some(({ userName }) => userName === USER),
        nested: members.some(({ innerId }) => may('team', action, innerId)),
      };
    }
    if (type === 'space')
      return { team: may('team', 'join', row.teamId), open: row.isOpen === true };
    if (type === 'folder') {
      return {
        space: may('space', action, row.spaceId),
        inherited: row.isClosed === false && may('folder', action, row.parentId),
        above: all('folder', 'parentId', row.id).some(
          (child) => child.isClosed === false && may('folder', action, child.id),
        ),
        shared: all('share', 'folderId', row.id).some(
          (share) => share.userName === USER || may('team', 'join', share.teamId),
        ),
      };
    }
    return {
      folder: may('folder', action, row.folderId),
      inherited: may('page', action, row.parentId),
      own: row.ownerName === USER,
      private: all('folder', 'id', row.folderId).some(
        ({ id }) => !all('share', 'folderId', id).length,
      ),
    };
  };
  const isWithinLimits = (type: string, action: string, row) => {
    if (type !== 'team' && row.tenant !== TENANT) return false;
    if (type === 'page') return !all('ban', 'pageId', row.id).some((ban) => ban.userName === USER);
    if (action !== 'edit') return true;
    if (type === 'space') return row.isOpen !== null;
    return !all('space', 'id', row.spaceId).some(({ isOpen }) => isOpen === false);
  };
  const isGranted = (by: string[], type: string, action: string, row) => {
    const isCircle = by === grants && action === 'edit';
    const editor = ['folder', 'page'].includes(type) && !isCircle && byOwner(type, 'edit', row);
    const scopes = Object.entries({ ...scopesOf(type, action, row), editor });
    const id = String(row.id);
    return (
      holds(by, type, action, id) ||
      scopes.some(([name, isIn]) => isIn && holds(by, type, action, id, name))
    );
  };
  const byOwner = (type: string, action: string, row) =>
    isWithinLimits(type, action, row) && isGranted(grants, type, action, row);

  for (let size = -1; size < found.size;) {
    size = found.size;
    for (const type of ['team', 'space', 'folder', 'page'])
      for (const action of type === 'team' ? ['join'] : ['read', 'edit'])
        for (const row of rows[type])
          if (!row.gone && byOwner(type, action, row)) found.add(`${type} ${action} ${row.id}`);
  }
  return (type: string, action: string, row): boolean =>
    byOwner(type, action, row) && (!limitTo || isGranted(limitTo, type, action, row));
}

const GRANTS = [
  ...['member', 'nested'].map((scope) => `team:join:*:${scope}`),
  ...['space:*:*:team', 'space:read:*:open', 'space:read,edit:2'],
  ...['space', 'inherited', 'shared'].map((scope) => `folder:read,edit:*:${scope}`),
  ...['folder', 'inherited'].map((scope) => `page:read,edit:*:${scope}`),
];
const RARER_GRANTS = [
  ...[
    'team:join:3',
    'space:read',
    'folder:edit:4',
    'folder:read:1,7',
    'page:edit:p2',
    'page:read:p5',
  ],
  ...['folder:read:*:above', 'folder:*:*:editor', 'folder:edit:2,3,5:above', 'folder:read'],
  ...['page:*:*:editor', 'page:edit:*:own', 'page:read:*:private', 'page:read:p1,p3:own'],
];

const mostly = <T>(usual: fc.Arbitrary<T>, rare: T, weight = 5) =>
  fc.oneof({ arbitrary: usual, weight }, { arbitrary: fc.constant(rare), weight: 1 });
const table = (
  size: number,
  shape: Record<string, fc.Arbitrary<unknown>>,
  idOf?: (n: number) => unknown,
) =>
  fc
    .array(fc.record(shape), { minLength: size, maxLength: size })
    .map((rows) => rows.map((row, place) => (idOf ? { id: idOf(place + 1), ...row } : row)));

function rowsOf(hasCase: boolean, hasDeleted: boolean) {
  // One more than there are rows, so that some links dangle.
  const link = (size: number) =>
    mostly(fc.constantFrom(...Array.from({ length: size + 1 }, (_, n) => n + 1)), null);
  const teamId = link(4).map((id) => id && BigInt(id));
  const spelt = (text: fc.Arbitrary<string | null>) =>
    fc
      .tuple(text, mostly(fc.constant(false), hasCase, 3))
      .map(([each, isUpper]) => (isUpper ? (each?.toUpperCase() ?? null) : each));
  const pageId = spelt(link(8).map((id) => id && `p${id}`) as fc.Arbitrary<string | null>);
  const userName = spelt(fc.constantFrom(USER, 'eve', null));
  const tenant = mostly(fc.constant(TENANT), 'b', 12);
  const gone = mostly(fc.constant(false), hasDeleted, 7);
  const flag = fc.constantFrom(false, false, false, true, null);
  return fc.record({
    team: table(4, { gone }, BigInt),
    member: table(7, { teamId, userName, innerId: teamId, gone }),
    space: table(
      3,
      { tenant, teamId, isOpen: fc.constantFrom(true, true, false, null), gone },
      Number,
    ),
    folder: table(9, { tenant, spaceId: link(6), parentId: link(9), isClosed: flag, gone }, Number),
    share: table(3, { folderId: link(9), userName, teamId, gone }, Number),
    page: table(
      8,
      { tenant, folderId: link(12), parentId: pageId, ownerName: userName, gone },
      (n) => `p${n}`,
    ),
    ban: table(3, { pageId, userName, gone }),
  });
}

const someOf = (list: string[], weight: number) =>
  fc
    .tuple(
      ...list.map((each) => fc.integer({ min: 0, max: 9 }).map((n) => (n < weight ? [each] : []))),
    )
    .map((all) => all.flat());
const grants = fc.tuple(someOf(GRANTS, 8), someOf(RARER_GRANTS, 2)).map((both) => both.flat());

export const worlds: fc.Arbitrary<World> = fc.noBias(
  fc.tuple(fc.boolean(), fc.boolean()).chain(([hasCase, hasDeleted]) =>
    fc.record({
      rows: rowsOf(hasCase, hasDeleted),
      grants,
      limitTo: fc.oneof(fc.constant(undefined), fc.constant(undefined), grants),
      hasCase: fc.constant(hasCase),
    }),
  ),
);
