import { heapAfterGc, mb, range, type Result } from './measure.js';
import { withSecurity } from './security.js';

const SUBJECTS = 100_000;

export async function cachedSubjects(): Promise<Result[]> {
  const rolePermissions = Object.fromEntries(
    range(20).map((role) => [
      `role${role}`,
      range(500).map((i) => `area${role}:act${i % 10}:${i}`),
    ]),
  );
  let loads = 0;
  const realm = {
    getAuthorizationInfo: ({ primary }: { primary: string }) => {
      loads++;
      const id = Number(primary.slice(4));
      return Promise.resolve({ roles: [0, 7, 13].map((step) => `role${(id + step) % 20}`) });
    },
  };
  const before = heapAfterGc();
  const options = { realms: [realm], rolePermissions, cache: { max: SUBJECTS, ttl: 3_600_000 } };
  const bytes = await withSecurity(options, async (security) => {
    for (let visit = 0; visit < 2 * SUBJECTS; visit++) {
      const id = visit % SUBJECTS;
      const subject = await security.subjectFor(`user${id}`);
      const isRight =
        subject.isPermitted(`area${id % 20}:act1:1`) &&
        !subject.isPermitted(`area${(id + 1) % 20}:act1:1`);
      if (!isRight) throw new Error(`A wrong answer for user${id}.`);
    }
    return heapAfterGc() - before;
  });
  if (loads !== SUBJECTS) throw new Error(`${loads} loads: the subjects did not all stay cached.`);
  return [
    {
      work: '100 000 cached subjects, each with 3 of 20 roles (MB)',
      ours: mb(bytes),
      value: bytes / 1e6,
      target: { atMost: 100 },
    },
  ];
}

/** With the default options. Each load gives new strings, as a database driver does. */
async function flatLists(
  work: string,
  users: number,
  grantsOf: (user: number) => string[],
  atMost: number,
): Promise<Result> {
  const getAuthorizationInfo = ({ primary }: { primary: string }) =>
    Promise.resolve({ permissions: JSON.parse(JSON.stringify(grantsOf(+primary))) as string[] });
  const bytes = await withSecurity({ realms: [{ getAuthorizationInfo }] }, async (security) => {
    const before = heapAfterGc();
    for (let user = 0; user < users; user++) {
      const subject = await security.subjectFor(user);
      const [own, other] = [user, user + 1].map((each) => grantsOf(each).at(-1)!);
      if (!subject.isPermitted(own) || subject.isPermitted(other))
        throw new Error(`A wrong answer for user ${user}.`);
    }
    return heapAfterGc() - before;
  });
  return { work: `${work} (MB)`, ours: mb(bytes), value: bytes / 1e6, target: { atMost } };
}

export async function cachedLists(): Promise<Result[]> {
  const lists = range(20).map((list) =>
    range(300).map((i) => `area${list}:res${i >> 2}:act${i % 4}`),
  );
  const shares = (count: number) => (user: number) =>
    range(count).map((i) => `doc:read,edit:${user * count + i}`);
  return [
    await flatLists(
      '10 000 users, each with one of 20 lists of 300',
      10_000,
      (user) => lists[user % 20],
      30,
    ),
    await flatLists('One user with 100 000 grants as `doc:read,edit:7`', 1, shares(100_000), 20),
    await flatLists('3 000 users with 1 000 such grants of their own', 3000, shares(1000), 256),
  ];
}
