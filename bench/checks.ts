import { randomUUID } from 'node:crypto';
import { createMongoAbility } from '@casl/ability';
import { newEnforcer, newModelFromString } from 'casbin';
import { InMemoryRealm, PermissionSet, type Subject } from 'nestjs-shiro';
import shiroTrie from 'shiro-trie';
import { medians, ns, range, timed, type Result } from './measure.js';
import { withSecurity } from './security.js';

// Each side has a loop of its own, so that no call site is shared and made polymorphic.

const ROUNDS = 15;
const SHORT_ROUNDS = 1005;
const ACTIONS = ['read', 'edit', 'create', 'delete'];

const ACL_MODEL = `
[request_definition]
r = sub, obj, act
[policy_definition]
p = sub, obj, act
[policy_effect]
e = some(where (p.eft == allow))
[matchers]
m = r.sub == p.sub && r.obj == p.obj && r.act == p.act`;

/** A string as it is when it stands in source code: flat, and the one copy of its text. */
const literal = (text: string): string => Object.keys({ [text]: 0 })[0]!;

const RULES = range(1000).map((i) => ({
  subject: literal(`res${i >> 2}`),
  action: ACTIONS[i % 4]!,
}));
const GRANTS = RULES.map(({ subject, action }) => `${subject}:${action}`);
// Even ones are granted. Odd ones ask for another action, or for another resource.
const ASKED = RULES.map((rule, i) => {
  if (i % 2 === 0) return rule;
  return i % 4 === 1 ? { ...rule, action: 'publish' } : { ...rule, subject: literal(`other${i}`) };
});

function questions(asked: typeof ASKED): Record<'texts' | 'subjects' | 'actions', string[]> {
  return {
    texts: asked.map(({ subject, action }) => literal(`${subject}:${action}`)),
    subjects: asked.map(({ subject }) => subject),
    actions: asked.map(({ action }) => action),
  };
}

function row(work: string, ours: number, name: string, theirs: number, atMost?: number): Result {
  const target = atMost === undefined ? undefined : { atMost };
  return { work, ours: ns(ours), beside: `${name}: ${ns(theirs)}`, value: ours / theirs, target };
}

/** As in requests: each subject is new, and is asked 20 things once. 200 users take turns. */
export function firstChecks(): Promise<Result[]> {
  const { texts, subjects, actions } = questions(range(20).map((i) => ASKED[i * 49]!));
  const ability = createMongoAbility(RULES);
  const ours = (subject: Subject): number => {
    let right = 0;
    for (let i = 0; i < 20; i++) if (subject.isPermitted(texts[i]!) === (i % 2 === 0)) right++;
    return right;
  };
  const casl = (built: typeof ability): number => {
    let right = 0;
    for (let i = 0; i < 20; i++)
      if (built.can(actions[i]!, subjects[i]!) === (i % 2 === 0)) right++;
    return right;
  };
  const users = range(200).map((id) => `user${id}`);
  // Each has a grant of its own, so that no two share an index, or what it has answered.
  const getAuthorizationInfo = ({ primary }) =>
    primary.startsWith('user')
      ? { permissions: [...GRANTS, `own:${primary}`] }
      : { roles: ['role0', 'role1', 'role2'] };
  const rolePermissions = Object.fromEntries(
    range(3).map((role) => [`role${role}`, GRANTS.filter((_, i) => i % 3 === role)]),
  );
  const options = {
    realms: [{ getAuthorizationInfo }],
    rolePermissions,
    cache: { ttl: 3_600_000 },
  };

  return withSecurity(options, async (security) => {
    const requests = (count: number, request: (user: string) => Promise<number>) => async () => {
      const start = process.hrtime.bigint();
      for (let i = 0; i < count; i++)
        if ((await request(users[i]!)) !== 20) throw new Error('A wrong answer.');
      return Number(process.hrtime.bigint() - start) / count;
    };
    const whole = await medians(SHORT_ROUNDS / 5, {
      ours: requests(200, async (user) => ours(await security.subjectFor(user))),
      kept: requests(200, async () => casl(ability)),
      built: requests(10, async () => casl(createMongoAbility(RULES))),
    });
    const checksOf = (names: string[]) => async () => {
      const fresh = await Promise.all(names.map((name) => security.subjectFor(name)));
      return timed(20 * fresh.length, () => fresh.reduce((sum, each) => sum + ours(each), 0))();
    };
    const time = await medians(SHORT_ROUNDS, {
      ours: checksOf(users),
      roles: checksOf(users.map((user) => `member ${user}`)),
      casl: timed(20 * users.length, () => users.reduce((sum) => sum + casl(ability), 0)),
    });
    const work = '`subjectFor` and 20 such checks';
    return [
      row("A new subject's check of a literal", time.ours, 'CASL', time.casl, 0.5),
      row('The same, with the grants in three roles', time.roles, 'CASL', time.casl),
      row(work, whole.ours, 'a kept CASL ability', whole.kept),
      row(work, whole.ours, 'a new CASL ability', whole.built),
    ];
  });
}

export async function repeatedChecks(): Promise<Result[]> {
  const { texts, subjects, actions } = questions(ASKED);
  const set = new PermissionSet(GRANTS);
  const ability = createMongoAbility(RULES);
  const enforcer = await newEnforcer(newModelFromString(ACL_MODEL));
  await enforcer.addPolicies(RULES.map(({ subject, action }) => ['alice', subject, action]));
  const realm = new InMemoryRealm({ users: { alice: { password: 'x', permissions: GRANTS } } });
  const alice = await withSecurity({ realms: [realm] }, (security) => security.subjectFor('alice'));

  const time = await medians(ROUNDS, {
    set: timed(1e6, (count) => {
      let right = 0;
      for (let i = 0; i < count; i++) if (set.implies(texts[i % 1000]!) === (i % 2 === 0)) right++;
      return right;
    }),
    subject: timed(1e6, (count) => {
      let right = 0;
      for (let i = 0; i < count; i++)
        if (alice.isPermitted(texts[i % 1000]!) === (i % 2 === 0)) right++;
      return right;
    }),
    casl: timed(1e6, (count) => {
      let right = 0;
      for (let i = 0; i < count; i++) {
        if (ability.can(actions[i % 1000]!, subjects[i % 1000]!) === (i % 2 === 0)) right++;
      }
      return right;
    }),
    casbin: timed(100, (count) => {
      let right = 0;
      for (let i = 0; i < count; i++) {
        const at = (i * 11) % 1000;
        if (enforcer.enforceSync('alice', subjects[at], actions[at]) === (at % 2 === 0)) right++;
      }
      return right;
    }),
  });
  return [
    row('Repeated checks, `PermissionSet`', time.set, 'CASL', time.casl, 0.25),
    row('Repeated checks, `Subject`', time.subject, 'CASL', time.casl, 0.25),
    row('Repeated checks, `Subject`', time.subject, 'casbin', time.casbin),
  ];
}

/** New strings for each round, made before its clock starts, so that no side finds them hashed. */
function withNewStrings(
  textAt: (index: number) => string,
  loop: (texts: string[]) => number,
): () => number {
  return () => {
    const texts = range(100_000).map(textAt);
    return timed(texts.length, () => loop(texts))();
  };
}

function subjectWith(permissions: string[]): Promise<Subject> {
  const realms = [{ getAuthorizationInfo: () => ({ permissions }) }];
  return withSecurity({ realms }, (security) => security.subjectFor('alice'));
}

export async function newStrings(): Promise<Result[]> {
  const grants = [...range(999).map((id) => `doc:edit:${id}`), 'doc:read:*'];
  const alice = await subjectWith(grants);
  const trie = shiroTrie.newTrie().add(grants);
  const measure = async (work: string, textAt: (index: number) => string, atMost?: number) => {
    const time = await medians(ROUNDS, {
      ours: withNewStrings(textAt, (texts) => {
        let right = 0;
        for (let i = 0; i < texts.length; i++)
          if (alice.isPermitted(texts[i]!) === (i % 2 === 1)) right++;
        return right;
      }),
      trie: withNewStrings(textAt, (texts) => {
        let right = 0;
        for (let i = 0; i < texts.length; i++) if (trie.check(texts[i]!) === (i % 2 === 1)) right++;
        return right;
      }),
    });
    return row(work, time.ours, 'shiro-trie', time.trie, atMost);
  };
  // Every id is new. Reading is granted by the wildcard, and editing is denied.
  let id = 1e6;
  const action = (index: number): string => (index % 2 ? 'read' : 'edit');
  return [
    await measure('Strings never seen before', (i) => ['doc', action(i), id++].join(':'), 0.4),
    await measure('The same, with a UUID in a template', (i) => `doc:${action(i)}:${randomUUID()}`),
  ];
}

export async function manyGrants(): Promise<Result[]> {
  const grants = range(100_000).map((id) => ['doc', 'edit', id].join(':'));
  const alice = await subjectWith(grants);
  const plain = new Set(grants);
  // Half are granted. They land all over both structures, which the processor's cache cannot hold.
  const idAt = (index: number): number => (index * 7919) % 200_000;
  const textAt = (index: number): string => ['doc', 'edit', idAt(index)].join(':');
  const time = await medians(ROUNDS, {
    ours: withNewStrings(textAt, (texts) => {
      let right = 0;
      for (let i = 0; i < texts.length; i++)
        if (alice.isPermitted(texts[i]!) === idAt(i) < 100_000) right++;
      return right;
    }),
    plain: withNewStrings(textAt, (texts) => {
      let right = 0;
      for (let i = 0; i < texts.length; i++)
        if (plain.has(texts[i]!) === idAt(i) < 100_000) right++;
      return right;
    }),
  });
  return [row('A new string among 100 000 grants', time.ours, '`Set.has`', time.plain, 3)];
}
