import { describe, expect, it } from '@jest/globals';
import fc from 'fast-check';
import { InvalidPermissionError } from 'nestjs-shiro';
import { fillTable } from '../permissions/full-table.js';
import { plainlyImplies } from '../permissions/plain-rule.js';
import { readConformance } from '../support/conformance.js';
import { expectUnder, listOf, MB, watchHeap } from '../support/heap.js';
import { down, granting, realmOf, startContext } from './support.js';

// A check goes one of three ways: by an answer that the index has noted, by the text as it stands, or
// by its parts. Here each user's name is the JSON of what the realms say about them.

const realmAt = (place: number) =>
  realmOf(`realm${place}`, ({ primary }) => JSON.parse(primary)[place]);

describe.each([
  ['asked about little else', false],
  ['asked about thousands of other things', true],
])('an app that has been %s', (_, isFull) => {
  async function start(options: object) {
    const context = await startContext(options);
    const someone = await context.security.subjectFor('[]');
    if (isFull) fillTable((text) => someone.isPermitted(text));
    return (...answers: unknown[]) => context.security.subjectFor(JSON.stringify(answers));
  }

  it.each([true, false])("gives Shiro's answers, caseSensitive: %s", async (caseSensitive) => {
    const subjectOf = await start({ realms: [realmAt(0)], caseSensitive });
    const lines = readConformance<any>('permissions').filter(
      (line) => line.caseSensitive === caseSensitive,
    );
    const wrong = [];
    for (const line of [...lines, ...lines]) {
      const subject = await subjectOf(granting(...line.granted));
      if (subject.isPermitted(line.required) !== line.permitted) wrong.push(line);
    }
    expect(lines.length).toBeGreaterThan(100);
    expect(wrong).toEqual([]);
  });

  const values = ['a', 'A', 'ab', 'b', 'c', 'd', 'e', 'f', 'g', 'İ'];
  const value = fc.constantFrom(...values.slice(0, 4), '*');
  const long = fc.shuffledSubarray(values, { minLength: 5 }).map(String);
  const text = (part: fc.Arbitrary<string>) =>
    fc.array(part, { minLength: 1, maxLength: 4 }).map((parts) => parts.join(':'));
  const grants = fc.array(text(fc.oneof(value, long)), { maxLength: 3 });
  const answer = fc.option(
    fc.record({ permissions: grants, roles: fc.subarray(['first', 'second']) }),
  );
  const asked = text(fc.oneof({ weight: 8, arbitrary: value }, fc.constantFrom('a,b', 'g', 'İ')));
  const rolePermissions = { first: ['a:b:ab'], second: ['b:*:a', 'ab:A,b:b'] };
  const strategies = {
    any: (votes) => votes.includes(true),
    all: (votes) => votes.every((vote) => vote === true),
    first: (votes) => votes.find((vote) => vote !== null) === true,
    contrary: (votes) => votes[0] === false,
  };
  const contrary = { decide: (votes) => votes[0].outcome === 'denied' };
  const cases = Object.keys(strategies).flatMap((name) => [
    [name, 1, true],
    [name, 2, name === 'all'],
  ]) as [string, number, boolean][];

  it.each(cases)(
    'agrees with the plain rule under %s, with %d realm(s), caseSensitive: %s',
    async (name, count, caseSensitive) => {
      const subjectOf = await start({
        realms: listOf(count, realmAt),
        authorizationStrategy: name === 'contrary' ? contrary : name,
        rolePermissions,
        caseSensitive,
      });
      const seen = new Set();
      const property = fc.asyncProperty(
        fc.array(answer, { minLength: count, maxLength: count }),
        fc.array(asked, { minLength: 8 }),
        async (answers, checks) => {
          const vote = (check: string) => (given) =>
            given &&
            [...given.permissions, ...given.roles.flatMap((role) => rolePermissions[role])].some(
              (grant) => plainlyImplies(grant, check, caseSensitive),
            );
          const expected = checks.map((check) => strategies[name](answers.map(vote(check))));
          expected.forEach((each) => seen.add(each));
          for (const subject of [await subjectOf(...answers), await subjectOf(...answers)]) {
            expect(checks.map((check) => subject.isPermitted(check))).toEqual(expected);
            expect(checks.map((check) => subject.isPermittedAll(check))).toEqual(expected);
          }
        },
      );
      await fc.assert(property, { seed: 20_261_224, numRuns: 200 });
      expect(seen.size).toBe(2);
    },
  );

  it('trims spaces, and refuses a malformed check whatever the subject holds', async () => {
    const subjectOf = await start({ realms: [realmAt(0)] });
    const reader = await subjectOf(granting('doc:read'));
    expect(['doc: read', 'doc:read\t:1'].map((text) => reader.isPermitted(text))).toEqual([
      true,
      true,
    ]);
    for (const subject of [reader, await subjectOf(null), await subjectOf(granting('*'))])
      expect(() => subject.isPermitted('doc:read::1')).toThrow(InvalidPermissionError);
  });
});

describe('what an app has parsed', () => {
  it("never gives a text another's answer, after a million others have replaced it", async () => {
    const realm = realmOf('db', ({ primary }) => granting(primary));
    const { security } = await startContext({ realms: [realm] });
    const [idle, busy] = [await security.subjectFor('old'), await security.subjectFor('other')];
    const askOld = () => fillTable((text) => expect(idle.isPermitted(text)).toBe(true), 'old');
    // Twice, since the first notes are dropped when more room is made.
    askOld();
    askOld();
    let granted = 0;
    // The idle subject is asked often enough to meet the texts that come in anew.
    for (let id = 0; id < 1_010_000; id++)
      if ((id > 990_000 ? idle : busy).isPermitted(`new:${id}`)) granted++;
    expect(granted).toBe(0);
    askOld();
  });

  it('is bounded, and does not keep the bodies that its texts were cut from', async () => {
    const { security } = await startContext({ realms: [realmOf('db', granting('doc:read'))] });
    const alice = await security.subjectFor('alice');
    const grown = watchHeap();
    for (let id = 0; id < 3000; id++) alice.isPermitted(`doc:${id}:`.padEnd(4000, '密'));
    for (let id = 0; id < 200; id++)
      alice.isPermitted(`doc:read:${id}:`.padEnd(100_000, 'x').slice(0, 40));
    for (let id = 0; id < 100_000; id++) alice.isPermitted(`doc:read:${id}`);
    await expectUnder(grown, 4 * MB);
    expect(alice.isPermitted('doc:read:1')).toBe(true);
  });
});

it('isPermitted does not take a failed realm for one that denies', async () => {
  const realms = [realmOf('a', granting('doc:read')), realmOf('b', down)];
  const alice = await (await startContext({ realms })).security.subjectFor('alice');
  expect(alice.isPermitted('doc:read')).toBe(true);
  expect(() => alice.isPermitted('doc:edit')).toThrow(expect.objectContaining({ status: 503 }));
});

it('isPermitted says so where nothing can grant', async () => {
  const alice = await (await startContext({})).security.subjectFor('alice');
  expect(() => alice.isPermitted('doc:read')).toThrow('nothing can grant one');
});

it("a strategy gets each realm's vote once, while a failed realm's are tried", async () => {
  const seen = new Set<string>();
  const decide = (votes, remaining) => {
    seen.add(votes.map(({ realm }) => realm).join(''));
    return remaining === 0 ? true : undefined;
  };
  const realms = [realmOf('a', down), realmOf('b', granting())];
  const { may } = await startContext({ realms, authorizationStrategy: { decide } });
  expect(await may('alice', 'doc:read')).toBe(true);
  expect([...seen]).toEqual(['a', 'ab']);
});

it('a role whose array is changed in place loses what was taken from it', async () => {
  const permissions = ['doc:edit'];
  const realms = [realmOf('db', { roles: ['editor'] })];
  const { may, security } = await startContext({ realms, rolePermissions: () => permissions });
  expect(await may('alice', 'doc:edit')).toBe(true);
  permissions[0] = 'doc:read';
  await security.invalidate('alice');
  expect([await may('alice', 'doc:edit'), await may('alice', 'doc:read')]).toEqual([false, true]);
});
