import { describe, expect, it } from '@jest/globals';
import {
  InvalidPermissionError,
  permission,
  PermissionSet,
  WildcardPermission,
} from 'nestjs-shiro/permissions';
import { fillTable } from './full-table.js';

const everything = new PermissionSet(['*']);
const muchAsked = new PermissionSet(['*']);
fillTable((text) => muchAsked.implies(text));
const listOf = (length: number, prefix = 'v') => Array.from({ length }, (_, i) => prefix + i);

const readers: [string, (text: any) => unknown][] = [
  ['a grant of a PermissionSet', (text) => new PermissionSet(['doc:read', text])],
  ['a check, even by one who holds "*"', (text) => everything.implies(text)],
  ['a check after thousands of others', (text) => muchAsked.implies(text)],
  ['a WildcardPermission', (text) => new WildcardPermission(text)],
  ['a check of a WildcardPermission', (text) => new WildcardPermission('*').implies(text)],
];

describe.each(readers)('as %s', (_name, read) => {
  it.each(['', ' ', ':', ',', 'user:', ':user', 'a::b', 'a: :b', 'a:b,', 'a:,b', 'a:b,,c', '*:'])(
    '%j is refused for its empty part',
    (text) => {
      expect(() => read(text)).toThrow(InvalidPermissionError);
      expect(() => read(text)).toThrow(`${JSON.stringify(text)} has an empty part`);
    },
  );

  it.each([[undefined], [null], [7], [['doc:read']], [{ kind: 'bound-permission' }]])(
    '%j is refused as no string',
    (value) => expect(() => read(value)).toThrow(InvalidPermissionError),
  );

  it('4096 characters pass, and one more is refused in a short message', () => {
    expect(() => read('a'.repeat(4096))).not.toThrow();
    expect(() => read('a'.repeat(4097))).toThrow(/^.{0,200}limit of 4096 characters\.$/);
  });

  it('32 parts pass, and one more is refused', () => {
    expect(() => read(listOf(32).join(':'))).not.toThrow();
    expect(() => read(listOf(33).join(':'))).toThrow('limit of 32 parts');
  });
});

describe('PermissionSet', () => {
  it('grants nothing when it is empty', () => {
    expect(new PermissionSet([]).implies('doc')).toBe(false);
    expect(new PermissionSet([]).implies('*')).toBe(false);
  });

  it('does not add up two grants', () => {
    expect(new PermissionSet(['doc:read', 'doc:edit']).implies('doc:read,edit')).toBe(false);
  });

  it('trims ASCII spaces around values, and no other', () => {
    const set = new PermissionSet([' doc : read, edit\t']);
    expect(set.implies('doc:edit')).toBe(true);
    expect(set.implies('doc:edit\u00a0')).toBe(false);
  });

  it('tells case apart unless told not to', () => {
    expect(new PermissionSet(['doc:read:aB3']).implies('doc:read:Ab3')).toBe(false);
    expect(new WildcardPermission('doc:read:aB3').implies('doc:read:Ab3')).toBe(false);
    expect(new PermissionSet(['doc:aB3'], { caseSensitive: false }).implies('DOC:Ab3')).toBe(true);
  });

  it('takes any iterable, and is not changed by later changes to it', () => {
    const grants = new Set(['doc:read']);
    const set = new PermissionSet(grants);
    grants.add('*');
    expect([set.implies('doc:read'), set.implies('doc:edit')]).toEqual([true, false]);
  });

  it('refuses a lone string, whose characters would be its grants', () => {
    expect(() => new PermissionSet('d*')).toThrow('Wrap the string in []');
    expect(() => new PermissionSet(new String('d*'))).toThrow('Wrap the string in []');
  });

  it.each([{ casesensitive: false }, { caseSensitive: 'false' }])(
    'refuses %j by name',
    (options) => {
      const [name] = Object.keys(options);
      expect(() => new PermissionSet([], options as never)).toThrow(name);
      expect(() => new WildcardPermission('a', options as never)).toThrow(name);
    },
  );

  it('holds 1 000 000 grants, and refuses one more', () => {
    const grants = (count: number) => new Array<string>(count).fill('doc');
    expect(new PermissionSet(grants(1_000_000)).implies('doc:read')).toBe(true);
    expect(() => new PermissionSet(grants(1_000_001))).toThrow('at most 1000000 grants');
  });

  it('holds a grant whose lists have 20^32 combinations', () => {
    const set = new PermissionSet([new Array(32).fill(listOf(20).join(',')).join(':')]);
    const check = new Array(32).fill('v19');
    expect(set.implies(check.join(':'))).toBe(true);
    check.forEach((_, at) => expect(set.implies(check.with(at, 'v20').join(':'))).toBe(false));
  });

  it('stays right through more checks than it can remember', () => {
    const set = new PermissionSet(listOf(10, 'doc:'));
    const checks = listOf(150_000, 'doc:');
    expect([...checks, ...checks.slice(0, 20)].filter((each) => set.implies(each))).toHaveLength(
      20,
    );
  });
});

describe('a PermissionSet with many ids', () => {
  it('holds each of them and no other, and lists them in their order', () => {
    // Ids of one length, and so many that some share their hash.
    const ids = Array.from({ length: 400_000 }, (_, id) => String(1e6 + id));
    const held = ids.filter((_, place) => place % 2 === 0);
    const set = new PermissionSet(held.map((id) => `doc:read,edit:${id}`));
    const wrong = ids.filter((id, place) => set.implies(`doc:edit:${id}`) !== (place % 2 === 0));
    expect(wrong).toEqual([]);
    expect(set.permittedValues('doc:read:?')).toEqual({ all: false, values: held });
  });

  it('keeps a grant for an id when another comes for the same id, or for less of it', () => {
    const ids = listOf(20_000);
    const set = new PermissionSet([
      ...ids.map((id) => `doc:edit:${id}:title`),
      ...ids.map((id) => `doc:read:${id}`),
      ...ids.map((id) => `doc:read,share:${id}`),
    ]);
    const holdsAll = (id: string) =>
      set.implies(`doc:share,read:${id}`) &&
      set.implies(`doc:read,share:${id}`) &&
      set.implies(`doc:edit:${id}:title`) &&
      !set.implies(`doc:edit:${id}`) &&
      !set.implies(`doc:read,edit:${id}`);
    expect(ids.filter((id) => !holdsAll(id))).toEqual([]);
  });
});

describe('permittedValues', () => {
  const set = new PermissionSet(['doc:read:1,2', 'doc:*:3', 'doc:edit:4', 'doc:read:5:x', 'tag']);

  it('lists the values, or says that all are permitted', () => {
    const listed = set.permittedValues('doc:read:?');
    expect(listed.all || listed.values.sort()).toEqual(['1', '2', '3']);
    expect(set.permittedValues('tag:read:?')).toEqual({ all: true });
    expect(set.permittedValues('user:read:?')).toEqual({ all: false, values: [] });
  });

  it.each(['doc:read', 'doc:?:?', 'doc:read,?', 'doc:read:'])('refuses the query %j', (query) => {
    expect(() => set.permittedValues(query)).toThrow(InvalidPermissionError);
  });

  it('never takes a bound value for the "?"', () => {
    expect(() => set.permittedValues(permission`doc:read:${'?'}`)).toThrow('exactly one part');
    expect(set.permittedValues(permission`doc:${'?'}:?`)).toEqual({ all: false, values: ['3'] });
  });

  it('lists nothing when a bound value is missing', () => {
    const query = permission`doc:${undefined}:?`;
    expect(everything.permittedValues(query)).toEqual({ all: false, values: [] });
  });
});

describe.each([
  ['PermissionSet', (grant: string) => new PermissionSet([grant])],
  ['WildcardPermission', (grant: string) => new WildcardPermission(grant)],
])('the permission tag, checked by %s', (_name, holding) => {
  it.each([['7'], [7], [7n]])('takes %p as a value', (id) => {
    expect(holding('doc:edit:7').implies(permission`doc:edit:${id}`)).toBe(true);
    expect(holding('doc:edit:8').implies(permission`doc:edit:${id}`)).toBe(false);
  });

  it.each(['*', '7:draft', '7,7', ' 7', '7 '])('gives %j no power', (id) => {
    expect(holding('doc:edit:7').implies(permission`doc:edit:${id}`)).toBe(false);
    expect(holding('doc:edit').implies(permission`doc:edit:${id}`)).toBe(true);
  });

  it.each([[undefined], [null], [''], [NaN], [['7']], [{ toString: () => '7' }], [Symbol('7')]])(
    'denies %p even to one who holds "*"',
    (id) => expect(holding('*').implies(permission`doc:edit:${id}`)).toBe(false),
  );

  it('denies a value that takes the permission past its limit', () => {
    expect(holding('*').implies(permission`doc:${'a'.repeat(4092)}`)).toBe(true);
    expect(holding('*').implies(permission`doc:${'a'.repeat(4093)}`)).toBe(false);
  });

  it('fills values inside a part and inside a list', () => {
    const grant = holding('org-1:read,edit:a/b');
    expect(grant.implies(permission`org-${1}:read,${'edit'}:${'a'}/${'b'}`)).toBe(true);
    expect(grant.implies(permission`org-${1}:read,${'drop'}:${'a'}/${'b'}`)).toBe(false);
  });

  it('does not confuse a bound permission with the text that it prints as', () => {
    const grant = holding('doc:edit:7');
    const bound = permission`doc:edit:${'7:draft'}`;
    expect([grant.implies(String(bound)), grant.implies(bound)]).toEqual([true, false]);
  });
});

describe('the permission tag', () => {
  it('reads its texts again if they are in an array that can change', () => {
    const texts: any = ['doc:read:', ''];
    const reader = new PermissionSet(['doc:read']);
    expect(reader.implies(permission(texts, 7))).toBe(true);
    texts[0] = 'doc:edit:';
    expect(reader.implies(permission(texts, 7))).toBe(false);
  });

  it('refuses malformed text around its values', () => {
    expect(() => permission`doc::${7}`).toThrow(InvalidPermissionError);
  });
});
