import { describe, expect, it } from '@jest/globals';
import { ConfigurationError, LimitExceededError, permission } from 'nestjs-shiro';
import { createSubject } from 'nestjs-shiro/testing';
import { GRANTS, idsAmong, mia, SHAPES, someRows, typesWith } from './folders.js';

const { doc: DOCS, folder: FOLDERS } = someRows();
const docsIn = (condition: unknown) =>
  idsAmong(mia(typesWith({ doc: { scopes: { folder: () => condition } } })), 'doc:read', DOCS);
const foldersBy = (changes: object, permissions = ['folder:*:*:a,b'], action = 'read') =>
  idsAmong(mia(typesWith({ folder: changes }), permissions), `folder:${action}`, FOLDERS);

describe('a condition on a relation', () => {
  it.each<[unknown, string]>([
    [
      { foldre: { permits: 'read' } },
      '"foldre", which is not in "fields" or "related". Did you mean "folder"',
    ],
    [{ bans: { some: { user: 'a' } } }, '"user", which is not in "fields" of "ban"'],
    [{ folder: 1 }, '1 for the relation "folder". Give { some'],
    [{ folder: {} }, 'an object for the relation "folder"'],
    [{ folder: { every: true } }, '"every" for the relation "folder"'],
    [{ folder: { locked: false } }, '"locked" for the relation "folder"'],
    [{ bans: { none: {} } }, 'an empty condition'],
    [{ bans: { none: undefined } }, 'gave undefined'],
    [{ folder: { permits: 'read,edit' } }, 'for "folder.permits". Give just one action'],
    [{ folder: { permits: 'folder:read' } }, 'with no type before it'],
    [{ folder: { permits: ['read'] } }, 'an array for "folder.permits"'],
    [{ folder: { none: { permits: 'read' } } }, '"folder.none.permits". Under "none"'],
    [
      { folder: { none: { parent: { none: { permits: 'a' } } } } },
      '"folder.none.parent.none.permits"',
    ],
    [{ folder: { some: { shares: { permits: 'read' } } } }, '"share" has no id to permit'],
  ])('%j is a mistake', async (condition, message) => {
    const error = await docsIn(condition).catch((each) => each);
    expect(error).toBeInstanceOf(ConfigurationError);
    expect(error.message).toContain('The scope "folder" of "doc" gave');
    expect(error.message).toContain(message);
  });

  it.each([
    [{ userName: undefined }],
    [{ userName: null }],
    [{ id: 'abc' }],
    [{ id: { in: [7, undefined] } }],
    [{ id: { in: undefined } }],
    [{ id: { ne: undefined } }],
    [{ id: { gt: undefined } }],
    [{ id: { isNull: undefined } }],
    [{ anyOf: undefined }],
  ])('with a missing value, as in %j, widens neither some nor none', async (inner) => {
    expect(await docsIn({ bans: { some: inner } })).toEqual([]);
    expect(await docsIn({ bans: { none: inner } })).toEqual([11, 12]);
    const isBanned = { bans: { some: inner } };
    expect(await docsIn({ folder: { none: { docs: { some: isBanned } } } })).toEqual([11, 12]);
    expect(
      await docsIn({ folder: { none: { docs: { none: { bans: { some: inner } } } } } }),
    ).toEqual([]);
  });

  it('reads what follows a relation as about the record itself again', async () => {
    expect(await docsIn({ bans: { none: true }, id: { in: [11, 13, undefined] } })).toEqual([11]);
    expect(await docsIn({ bans: { some: true, none: { userName: 'mia' } } })).toEqual([13]);
    expect(await docsIn({ bans: { none: false } })).toEqual([11, 12, 13]);
    expect(await docsIn({ folder: { permits: undefined } })).toEqual([]);
  });

  it('is refused past ten levels', async () => {
    let inner: unknown = true;
    for (let level = 0; level < 10; level++) inner = { parent: { some: inner } };
    await expect(docsIn({ folder: { some: inner } })).rejects.toThrow(LimitExceededError);
  });
});

it('a long list is cut down only on the id that is asked about', async () => {
  const many = Array.from({ length: 1500 }, (_, n) => n + 2);
  expect(await docsIn({ folder: { some: { id: { notIn: many } } } })).toEqual([11]);
  const condition = { folder: { some: { parentId: { in: many } } } };
  const subject = mia(typesWith({ doc: { scopes: { folder: () => condition } } }));
  expect(await idsAmong(subject, 'doc:read', [DOCS[2]])).toEqual([13]);
});

describe('a loop', () => {
  const inherited = SHAPES.folder.scopes.inherited;

  it.each<[string, object, string[], string]>([
    [
      'through a limit',
      { limits: { read: inherited } },
      ['*'],
      'through a limit: "folder:read → parent → folder:read"',
    ],
    [
      'through another action',
      {
        scopes: {
          a: (_, { action }) => ({ parent: { permits: action === 'read' ? 'edit' : 'read' } }),
        },
      },
      ['folder:*:*:a'],
      'through another permission: "folder:edit → parent → folder:read → parent → folder:edit"',
    ],
    [
      'through another type',
      { scopes: { a: () => ({ docs: { permits: 'read' } }) } },
      ['folder:*:*:a', 'doc:read:*:folder'],
      '"doc:read → folder → folder:read → docs → doc:read"',
    ],
    [
      'between two actions of one record',
      { scopes: { a: () => ({ permits: 'edit' }), b: () => ({ permits: 'read' }) } },
      ['folder:*:*:a,b'],
      '"folder:edit → folder:read → folder:edit"',
    ],
    [
      'that needs two ways back at once',
      {
        scopes: {
          a: () => ({
            parent: { permits: 'read' },
            docs: { some: { folder: { permits: 'read' } } },
          }),
        },
      },
      ['folder:*:*:a'],
      'by "parent" and "docs.folder", and needs more than one',
    ],
  ])('%s is an error that names the path', async (_, changes, grants, message) => {
    await expect(foldersBy(changes, grants)).rejects.toThrow(message);
  });

  it('grants nothing by a cycle in the data, and all of a cycle by one grant', async () => {
    const rows = someRows();
    rows.folder[0].parentId = 3;
    const ids = (...more: string[]) =>
      idsAmong(
        mia(typesWith({}, rows), ['folder:read:*:inherited', ...more]),
        'folder:read',
        rows.folder,
      );
    expect([await ids(), await ids('folder:read:3')]).toEqual([[], [1, 2, 3]]);
  });

  it('to the same action of the same record adds nothing to a scope or to a limit', async () => {
    const changes = {
      scopes: { a: () => ({ permits: 'edit' }) },
      limits: { '*': () => ({ permits: 'see' }) },
    };
    const grants = ['folder:read,edit:*:a', 'folder:edit:1,2', 'folder:see:2,3'];
    expect(await foldersBy(changes, grants, 'edit')).toEqual([2]);
    expect(await foldersBy(changes, grants, 'read')).toEqual([2]);
    expect(await foldersBy(changes, grants, 'see')).toEqual([2, 3]);
  });

  it('is one loop in every spelling, where case is ignored', async () => {
    const scopes = { ...SHAPES.folder.scopes, inherited: () => ({ parent: { permits: 'READ' } }) };
    const subject = mia(typesWith({ folder: { scopes } }), GRANTS, { caseSensitive: false });
    expect(await idsAmong(subject, 'Folder:Read', FOLDERS)).toEqual([2, 3]);
  });

  it.each<[string, (action: string) => object]>([
    ['50 other permissions', (action) => ({ permits: `${action}x` })],
    [
      '300 relations',
      (action) => {
        const parent = { parent: { permits: `${action}x` } };
        return action.length > 16
          ? { locked: false }
          : { anyOf: [parent, { locked: true, ...parent }] };
      },
    ],
    [
      '5000 comparisons',
      (action) => {
        const next = { permits: `${action}x` };
        return action.length > 18
          ? { locked: false }
          : { anyOf: [next, { locked: true, ...next }] };
      },
    ],
  ])('or a chain that grows past %s is refused', async (limit, scope) => {
    const error = await foldersBy({ scopes: { a: (_, { action }) => scope(action) } }).catch(
      (each) => each,
    );
    expect([error.constructor, error.message]).toEqual([
      LimitExceededError,
      expect.stringContaining(limit),
    ]);
  });
});

describe('permits', () => {
  it.each(['edit', '\x01edit', 'edit\0'])(
    "does not trim the action %j for the folder, past the document's limit",
    async (action) => {
      const subject = mia(typesWith({ doc: { limits: { edit: () => false } } }), [
        'doc:*:*:folder',
        'folder:edit:2',
      ]);
      expect(await idsAmong(subject, permission`doc:${action}` as any, DOCS)).toEqual([]);
    },
  );

  it('in a limitTo asks the owner, even for the same action of the same record', async () => {
    const doc = { scopes: { ...SHAPES.doc.scopes, editor: () => ({ permits: 'edit' }) } };
    const key = mia(typesWith({ doc }), GRANTS, { limitTo: { permissions: ['doc:*:*:editor'] } });
    expect(await idsAmong(key, 'doc:edit', DOCS)).toEqual([12, 13]);
  });

  it('needs no relation and no source, and a field of that name wins', async () => {
    const ids = async (fields: object) => {
      const records: any = [
        { name: 'doc', fields, scopes: { editor: () => ({ permits: 'edit' }) } },
      ];
      const subject = createSubject({ permissions: ['doc:read:*:editor', 'doc:edit:1'], records });
      const rows = [
        { id: 1, permits: 'no' },
        { id: 2, permits: 'edit' },
      ];
      return (await subject.permittedRecords('doc:read')).filter(rows).map(({ id }) => id);
    };
    expect(await ids({ id: 'integer' })).toEqual([1]);
    expect(await ids({ id: 'integer', permits: 'string' })).toEqual([2]);
  });

  it('sees the owner of a limited login, whose own scope is no loop', async () => {
    const limitedTo = (...permissions: string[]) =>
      mia(typesWith(), GRANTS, { limitTo: { permissions } });
    expect(await idsAmong(limitedTo('doc:read'), 'doc:read', DOCS)).toEqual([12, 13]);
    expect(await idsAmong(limitedTo('doc:read'), 'folder:read', FOLDERS)).toEqual([]);
    expect(await idsAmong(limitedTo('folder:read:*:inherited'), 'folder:read', FOLDERS)).toEqual([
      3,
    ]);
  });
});
