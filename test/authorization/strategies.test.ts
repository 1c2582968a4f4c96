import { describe, expect, it } from '@jest/globals';
import {
  ConfigurationError,
  InvalidPermissionError,
  permission,
  UnavailableError,
  type AuthorizationStrategy,
} from 'nestjs-shiro';
import { down, granting, realmOf, startContext } from './support.js';

const ANSWERS = {
  grants: { permissions: ['doc:read'], roles: ['reader'] },
  denies: { permissions: ['doc:edit'], roles: ['editor'] },
  unknown: null,
  fails: down,
};

const majority: AuthorizationStrategy = {
  decide(votes, remaining) {
    const granted = votes.filter(({ outcome }) => outcome === 'granted').length;
    const needed = Math.floor((votes.length + remaining) / 2) + 1;
    if (granted >= needed) return true;
    return granted + remaining < needed ? false : undefined;
  },
};

describe('authorization strategies', () => {
  it.each<[string, string, boolean | 'unavailable', number]>([
    ['any', 'grants denies', true, 1],
    ['any', 'denies unknown grants', true, 3],
    ['any', 'denies unknown', false, 2],
    ['any', 'grants fails', true, 1],
    ['any', 'fails grants', true, 2],
    ['any', 'fails denies', 'unavailable', 2],
    ['any', 'unknown fails', 'unavailable', 2],
    ['any', 'fails fails', 'unavailable', 2],
    ['any', 'fails fails grants', true, 3],
    ['all', 'grants grants', true, 2],
    ['all', 'grants denies grants', false, 2],
    ['all', 'grants unknown', false, 2],
    ['all', 'denies fails', false, 1],
    ['all', 'fails denies', false, 2],
    ['all', 'fails unknown', false, 2],
    ['all', 'fails grants', 'unavailable', 2],
    ['all', 'grants fails', 'unavailable', 2],
    ['first', 'unknown grants denies', true, 2],
    ['first', 'denies grants', false, 1],
    ['first', 'unknown unknown', false, 2],
    ['first', 'grants fails', true, 1],
    ['first', 'fails grants', 'unavailable', 1],
    ['first', 'unknown fails denies', 'unavailable', 2],
    ['majority', 'grants grants denies', true, 2],
    ['majority', 'grants denies unknown', false, 3],
    ['majority', 'grants fails grants', true, 3],
    ['majority', 'denies fails denies', false, 3],
    ['majority', 'grants fails denies', 'unavailable', 3],
  ])('%s over "%s" gives %s after %i realms', async (strategy, answers, expected, asked) => {
    const realms = answers.split(' ').map((each, place) => realmOf(`r${place}`, ANSWERS[each]));
    const { may, authorizer, security } = await startContext({
      realms,
      authorizationStrategy: strategy === 'majority' ? majority : (strategy as 'any'),
    });
    const outcome = (decision: Promise<boolean>) =>
      decision.catch((error) => (error instanceof UnavailableError ? 'unavailable' : error));

    expect(await outcome(may('alice', 'doc:read'))).toBe(expected);
    expect(realms.map((realm) => realm.asked.length)).toEqual(
      realms.map((_, place) => (place < asked ? 1 : 0)),
    );
    expect(await outcome(authorizer.hasRole('alice', 'reader'))).toBe(expected);

    const subject = await security.subjectFor('alice');
    if (expected !== 'unavailable') expect(subject.isPermitted('doc:read')).toBe(expected);
    else expect(() => subject.isPermitted('doc:read')).toThrow('Service Unavailable');
  });

  it('supposes that a failed realm might not have known the subject', async () => {
    const knownToAll: AuthorizationStrategy = {
      decide: (votes, remaining) =>
        remaining > 0 ? undefined : votes.every(({ outcome }) => outcome !== 'unknown'),
    };
    const realms = [realmOf('first', ANSWERS.grants), realmOf('second', down)];
    const { may } = await startContext({ realms, authorizationStrategy: knownToAll });
    await expect(may('alice', 'doc:read')).rejects.toThrow(UnavailableError);
    realms[1]!.answer = ANSWERS.denies;
    expect(await may('alice', 'doc:read')).toBe(true);
  });

  it('lets one granting realm win by default', async () => {
    const realms = [realmOf('a', ANSWERS.denies), realmOf('b', ANSWERS.grants)];
    expect(await (await startContext({ realms })).may('alice', 'doc:read')).toBe(true);
  });

  it('skips a realm that only authenticates, even under "all"', async () => {
    const { may } = await startContext({
      authorizationStrategy: 'all',
      realms: [{ getAuthenticationInfo: () => null }, realmOf('a', ANSWERS.grants)],
    });
    expect(await may('alice', 'doc:read')).toBe(true);
  });

  it('shows an own strategy the votes in order, and denies if it never decides', async () => {
    const calls: string[] = [];
    const { may } = await startContext({
      realms: [realmOf('a', ANSWERS.grants), realmOf('b', null)],
      authorizationStrategy: {
        decide: (votes, remaining) =>
          void calls.push(`${votes.map((vote) => `${vote.realm} ${vote.outcome}`)}; ${remaining}`),
      },
    });
    expect(await may('alice', 'doc:read')).toBe(false);
    expect([...new Set(calls)]).toEqual(['a granted; 1', 'a granted,b unknown; 0']);
  });

  it.each([
    ['a promise', async () => false],
    ['a truthy string', () => 'denied'],
    ['a number', () => 1],
  ])('takes %s from an own strategy for an error', async (_, decide: any) => {
    const realms = [realmOf('a', ANSWERS.denies)];
    const { may } = await startContext({ realms, authorizationStrategy: { decide } });
    await expect(may('alice', 'doc:read')).rejects.toThrow(/authorizationStrategy\.decide gave/);
  });
});

describe('ModularRealmAuthorizer', () => {
  it('keeps a number as a string principal, and refuses an empty one', async () => {
    const realm = realmOf('a', granting('*'));
    const { may } = await startContext({ realms: [realm] });
    await Promise.all([may(0, 'a'), may('0', 'a')]);
    expect(realm.asked).toEqual(['0']);
    for (const who of ['', undefined, null, NaN, true, {}]) {
      await expect(may(who, 'a')).rejects.toThrow(ConfigurationError);
    }
  });

  it('rejects a malformed permission, and denies one that lacks a value', async () => {
    const { may, authorizer } = await startContext({ realms: [realmOf('a', granting('*'))] });
    await expect(may('alice', 'doc:')).rejects.toThrow(InvalidPermissionError);
    expect(await authorizer.isPermitted('alice', permission`doc:${undefined}`)).toBe(false);
  });

  it('reports a check with no realm as a configuration error', async () => {
    const { may, authorizer } = await startContext({});
    await expect(may('alice', 'doc:read')).rejects.toThrow(/nothing can grant one/);
    await expect(authorizer.hasRole('alice', 'admin')).rejects.toThrow(ConfigurationError);
  });

  it.each([
    [undefined, false],
    [false, true],
  ])('with caseSensitive %s, matches other case in permissions: %s', async (option, matches) => {
    const { may, authorizer } = await startContext({
      caseSensitive: option,
      realms: [realmOf('a', { roles: ['admin'], permissions: ['doc:read:aB3'] })],
      rolePermissions: { admin: ['user:Add'] },
    });
    expect(await may('alice', 'doc:read:Ab3')).toBe(matches);
    expect(await may('alice', 'user:add')).toBe(matches);
    expect(await authorizer.hasRole('alice', 'Admin')).toBe(false);
  });

  it('keeps a wide grant beside a narrow one, in either order', async () => {
    const lists = { a: ['doc:*', 'doc:read:1'], b: ['doc:read:1', 'doc:*'] };
    const realm = realmOf('r', ({ primary }) => ({ permissions: lists[primary] }));
    const { may } = await startContext({ realms: [realm] });
    expect([await may('a', 'doc:read:2'), await may('b', 'doc:read:2')]).toEqual([true, true]);
  });
});

describe('answersFor: "own"', () => {
  const start = () =>
    startContext({
      realms: [
        realmOf('staff', granting('payroll:read'), { answersFor: 'own' }),
        realmOf('customers', granting('order:read'), { answersFor: 'own' }),
        realmOf('shared', granting('news:read')),
      ],
    });

  it('keeps customer 1 and staff member 1 apart, in the cache too', async () => {
    const { security } = await start();
    const grantsOf = async (realm: string) =>
      (await security.subjectFor(1, { realm })).listGrants().permissions;
    expect(await grantsOf('staff')).toEqual(['news:read', 'payroll:read']);
    expect(await grantsOf('customers')).toEqual(['news:read', 'order:read']);
  });

  it('asks every realm about a principal that no realm authenticated', async () => {
    const { may } = await start();
    expect([await may(1, 'payroll:read'), await may(1, 'order:read')]).toEqual([true, true]);
  });

  it("holds for a subject's principals given to the authorizer", async () => {
    const { security, may } = await start();
    const { principals } = await security.subjectFor(1, { realm: 'customers' });
    expect(await may(principals, 'order:read')).toBe(true);
    expect(await may(principals, 'payroll:read')).toBe(false);
  });

  it('holds for a PrincipalCollection that the app made itself', async () => {
    const { may } = await start();
    const fromRealm = (name: string) => (name === 'customers' ? '1' : undefined);
    const customer = { primary: '1', tenant: undefined, fromRealm };
    expect(await may(customer, 'order:read')).toBe(true);
    expect(await may(customer, 'payroll:read')).toBe(false);
  });
});
