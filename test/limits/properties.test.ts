import { expect, it } from '@jest/globals';
import { Controller, Get } from '@nestjs/common';
import fc from 'fast-check';
import { CurrentSubject, PermissionSet, Public, type Subject } from 'nestjs-shiro';
import { startForTest } from '../authorization/support.js';
import { plainlyImplies } from '../permissions/plain-rule.js';
import { startCaseApp } from '../records/case-app.js';
import { cases, mayEdit, ROWS, STRATEGIES } from '../records/plain-meaning.js';

type Strategy = keyof typeof STRATEGIES;
const NAMES = Object.keys(STRATEGIES) as Strategy[];

const VALUES = ['a', 'b', 'c', 'A'];
const ROLES = ['reader', 'writer'];
// The longest is filed in the index in another way than the short ones.
const LONG = ['a', 'b', ...Array.from({ length: 80 }, (_, place) => `v${place}`)].join();
const part = fc.constantFrom('*', '*', ...VALUES, 'a,b', 'b,c', 'a,b,c', 'a,*', LONG);
const grants = fc.array(
  fc.array(part, { minLength: 1, maxLength: 3 }).map((parts) => parts.join(':')),
  { maxLength: 3 },
);
const lists = fc.record({ permissions: grants, roles: fc.subarray(ROLES) });
const logins = fc.record({
  realms: fc.tuple(fc.option(lists, { freq: 8 }), fc.option(lists, { freq: 8 })),
  limitTo: lists,
});
const ASKED = [...VALUES, '*', 'a,b'];
const QUESTIONS = ASKED.flatMap((a) => [
  a,
  ...ASKED.flatMap((b) => [`${a}:${b}`, ...ASKED.map((c) => `${a}:${b}:${c}`)]),
]);

it.each(NAMES.flatMap((name) => [true, false].map((caseSensitive) => ({ name, caseSensitive }))))(
  'a limited login is permitted just what its owner and its limit both are: %j',
  async ({ name, caseSensitive }) => {
    let given: any;
    let subject!: Subject;
    @Controller()
    class Subjects {
      @Get() @Public() show(@CurrentSubject() current) {
        subject = current;
      }
    }
    const veto = {
      decide: (votes, remaining) =>
        remaining ? undefined : STRATEGIES.veto(votes.map(({ outcome }) => outcome === 'granted')),
    };
    const app = await startForTest({
      controllers: [Subjects],
      shiro: {
        cache: false,
        caseSensitive,
        authorizationStrategy: name === 'veto' ? veto : name,
        identify: () => ({ principal: 'alice', limitTo: given.limitTo }),
        realms: [0, 1].map((place) => ({
          name: `realm${place}`,
          getAuthorizationInfo: async () => given.realms[place],
        })),
      },
    });

    let telling = 0;
    const property = fc.asyncProperty(logins, async (login) => {
      given = login;
      await app.send('/');
      const byOwner = (holds) =>
        STRATEGIES[name](login.realms.map((each) => (each ? holds(each) : undefined)));
      const byBoth = (holds) => byOwner(holds) && holds(login.limitTo);
      const implying =
        (question: string) =>
        ({ permissions }) =>
          permissions.some((grant) => plainlyImplies(grant, question, caseSensitive));

      const expected = QUESTIONS.filter((question) => byBoth(implying(question)));
      const ofOwner = QUESTIONS.filter((question) => byOwner(implying(question)));
      if (expected.length > 0 && expected.length < ofOwner.length) telling++;
      expect(QUESTIONS.filter((question) => subject.isPermitted(question))).toEqual(expected);
      for (const question of ['a:b', 'b:a:c', ...expected.slice(0, 2)])
        expect(subject.explain(question).permitted).toBe(expected.includes(question));

      const roles = ROLES.filter((role) => byBoth(({ roles }) => roles.includes(role)));
      expect(ROLES.filter((role) => subject.hasRole(role))).toEqual(roles);

      for (const prefix of ['a', 'b:a']) {
        const found = subject.permittedValues(`${prefix}:?`);
        const fold = (text: string) => (caseSensitive ? text : text.toLowerCase());
        const isListed = (value) => found.all || found.values.map(fold).includes(fold(value));
        const allowed = VALUES.filter((value) => expected.includes(`${prefix}:${value}`));
        // "All but these" has no spelling, so a veto can make the list short.
        if (name === 'veto')
          expect(allowed).toEqual(expect.arrayContaining(VALUES.filter(isListed)));
        else expect(VALUES.filter(isListed)).toEqual(allowed);
      }

      const listed = subject.listGrants();
      expect(listed.roles).toEqual(roles);
      const set = new PermissionSet(listed.permissions, { caseSensitive });
      const inBrowser = QUESTIONS.filter((question) => set.implies(question));
      if (name === 'any' || name === 'first') expect(inBrowser).toEqual(expected);
      else if (name === 'all') expect(expected).toEqual(expect.arrayContaining(inBrowser));
      for (const question of inBrowser) expect(implying(question)(login.limitTo)).toBe(true);
    });
    await fc.assert(property, { seed: 20_261_224, numRuns: 150 });
    expect(telling).toBeGreaterThan(10);
  },
);

it.each(NAMES)(
  'under "%s", a limited login gets just the records that its owner and its limit both do',
  async (strategy) => {
    const app = await startCaseApp(strategy);
    // The limit is the list of grants of another case on the same type.
    const pairs = cases.chain((given) =>
      cases
        .filter(({ type, realms }) => type === given.type && realms[0] !== null)
        .map(({ realms: [first, second] }) => ({
          given,
          limit: [...first!.own, ...(second?.own ?? [])],
        })),
    );
    let telling = 0;
    const property = fc.asyncProperty(pairs, async ({ given, limit }) => {
      const asLimit = { ...given, realms: [{ own: limit, ofRole: null }, null] as any };
      const ofOwner = ROWS.filter((row) => mayEdit(row, given, strategy));
      const expected = ofOwner.filter((row) => mayEdit(row, asLimit, 'any'));
      expect((await app.editableIn(given, limit)).filter(ROWS)).toEqual(expected);

      if (expected.length > 0 && expected.length < ofOwner.length) telling++;
      for (const row of [
        ROWS[0],
        expected.at(-1),
        ofOwner.find((each) => !expected.includes(each)),
      ]) {
        if (!row) continue;
        const status = await app.status(`/${given.type}/${row[given.type]}`);
        expect([row.id, status]).toEqual([row.id, expected.includes(row) ? 200 : 403]);
      }
    });
    await fc.assert(property, { seed: 20_261_224, numRuns: 400 }).finally(app.close);
    expect(telling).toBeGreaterThan(10);
  },
);
