import { expect, it } from '@jest/globals';
import fc from 'fast-check';
import { createGuest, createSubject } from 'nestjs-shiro/testing';
import { plainlyImplies } from '../permissions/plain-rule.js';
import { STRATEGIES } from '../records/plain-meaning.js';
import { startApp } from '../support/app.js';

it.each<[string[], any, boolean]>([
  [['page:read,edit'], 'page:edit:7', true],
  [['page:read,edit'], 'page:edit:*:own', true],
  [['page:read,edit'], 'page:*', false],
  [['page:read,edit'], 'page:read,*', false],
  [['page:read,edit'], 'page', false],
  [['page:read', 'page:edit'], 'page:read,edit', false],
  [['page:edit:*:own'], 'page:edit:*:own', true],
  [['page:edit:*:own'], 'page:edit', false],
  [['page:edit:*:own'], 'page:edit:*:own,dept', false],
  [['*'], '*', true],
  [['*'], 'page::edit', false],
  [['*'], undefined, false],
])('with %j, mayGrant(%j) is %s', (permissions, grant, expected) =>
  expect(createSubject({ permissions }).mayGrant(grant)).toBe(expected),
);

it('keeps a key within its limitTo, and lets no guest grant', () => {
  const key = createSubject({ permissions: ['*'], limitTo: { permissions: ['page:read'] } });
  const guest = createGuest({ guestPermissions: ['page:read'] });
  expect([key.mayGrant('page:read:7'), key.mayGrant('page'), guest.mayGrant('page:read')]).toEqual([
    true,
    false,
    false,
  ]);
});

const VALUES = ['a', 'b', 'c', 'a,b'];
const ASKED = [1, 2, 3].reduce(
  (all) => [...all, ...all.flatMap((each) => VALUES.map((value) => `${each}:${value}`))],
  VALUES,
);
const grant = fc
  .array(fc.constantFrom('*', 'a', 'b', 'a,b'), { minLength: 1, maxLength: 3 })
  .map((parts) => parts.join(':'));
const list = fc.array(grant, { maxLength: 2 });

it.each(Object.keys(STRATEGIES))(
  'under "%s", it is true only if each permission that the grant implies is held',
  async (name) => {
    let lists: string[][];
    const decide = (votes, remaining) =>
      remaining ? undefined : STRATEGIES.veto(votes.map(({ outcome }) => outcome === 'granted'));
    const app = await startApp({
      shiro: {
        cache: false,
        authorizationStrategy: name === 'veto' ? { decide } : (name as 'any'),
        realms: [0, 1].map((place) => ({
          name: `${place}`,
          getAuthorizationInfo: () => ({ permissions: lists[place] }),
        })),
      },
    });
    let granted = 0;
    const property = fc.asyncProperty(list, list, grant, async (first, second, text) => {
      lists = [first, second];
      const holds = (asked: string) =>
        STRATEGIES[name](
          lists.map((each) => each.some((held) => plainlyImplies(held, asked, true))),
        );
      const holdsAll = [text, ...ASKED.filter((asked) => plainlyImplies(text, asked, true))].every(
        holds,
      );
      expect((await app.security.subjectFor('mia')).mayGrant(text)).toBe(holdsAll);
      if (holdsAll) granted++;
    });
    await fc.assert(property, { seed: 20_270_102, numRuns: 600 }).finally(app.close);
    expect(granted).toBeGreaterThan(20);
  },
);

it.each([
  [10, true],
  [11, false],
])(
  "under an app's own strategy, %i realms that each hold a part give %s",
  async (count, expected) => {
    const realms = Array.from({ length: count + 1 }, (_, place) => ({
      name: `${place}`,
      getAuthorizationInfo: () => ({ permissions: [place ? `page:read:${place}` : 'page'] }),
    }));
    const authorizationStrategy = { decide: ([first]) => first.outcome === 'granted' } as any;
    const app = await startApp({ shiro: { realms, authorizationStrategy } });
    const subject = await app.security.subjectFor('mia').finally(app.close);
    expect(subject.mayGrant('page:read')).toBe(expected);
  },
);
