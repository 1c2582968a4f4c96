import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, describe, expect, it } from '@jest/globals';
import { applyIni } from '../../lib/ini/apply-ini.js';
import { remove, temporaryFolder } from '../package/install.js';
import { shortLivedApps } from '../support/short-lived.js';
import { Codes, FactorController } from './site.js';

const start = shortLivedApps();
const folder = temporaryFolder();
afterAll(() => remove(folder));

function save(text: string) {
  const ini = join(folder, 'shiro.ini');
  writeFileSync(ini, text);
  return ini;
}

function startWith(text: string, realm: object = new Codes().realm, options = {}) {
  return start({
    controllers: [FactorController],
    shiro: { ini: save(text), realms: [realm], ...options },
  });
}

class CodesWithGrants {
  getAuthorizationInfo = () => null;
  supports() {
    return false;
  }
  verifyFactor() {
    return false;
  }
}

class CodesOfAnother {
  users: any;
  supports() {
    return false;
  }
  verifyFactor(token) {
    return this.users.getAuthenticationInfo(token);
  }
}

class Both {
  getAuthenticationInfo = () => null;
  supports() {
    return true;
  }
  verifyFactor() {
    return false;
  }
}

const ALL_WITH_OTP = `[main]
all = org.apache.shiro.authc.pam.AllSuccessfulStrategy
securityManager.authenticator.authenticationStrategy = $all
otp = com.example.OtpRealm
[users]
ann = secret`;

it('a realm that checks factors, and passwords by a field, stands in for a Java realm', async () => {
  const app = await startWith(`${ALL_WITH_OTP}\n[urls]\n/** = authcBasic`, Both);
  expect(await app.status('/chain', { basic: 'ann:secret' })).toBe(401);
});

class CodesInFields {
  supports = () => false;
  verifyFactor = () => false;
}

it.each([
  ['an object', new Codes().realm],
  ['a class that gives grants too', CodesWithGrants],
  ["a class that calls another realm's login", CodesOfAnother],
  ['a class whose methods are fields', CodesInFields],
])(
  'a realm for codes that is %s is no stand-in for a Java realm that every login had to pass',
  async (_, realm) => {
    await expect(startWith(ALL_WITH_OTP, realm)).rejects.toThrow('"realms"');
  },
);

const WITH_DIRECTORY = `[main]
ldap = org.apache.shiro.realm.ldap.DefaultLdapRealm
ldap.userDnTemplate = uid={0},dc=test
ldap.contextFactory.url = ldap://127.0.0.1:1`;

it.each([
  ['an object', { supports: () => false, verifyFactor: () => false }],
  ['a class that gives grants too', CodesWithGrants],
  ['a class whose methods are fields', CodesInFields],
])(
  "a realm for a factor that is %s is not taken for a replacement of the file's directory",
  async (_, realm) => {
    const { logs } = await startWith(WITH_DIRECTORY, realm);
    expect(logs.join()).toContain('users log in through the LDAP realm "ldap"');
  },
);

it("the file's directory is no way around a realm that checks factors, and passwords by a field", async () => {
  const { logs } = await startWith(WITH_DIRECTORY, Both);
  expect(logs.join()).toContain('the LDAP realm "ldap" is not used');
});

describe('once Nest has built a class whose source misleads', () => {
  const logins = { getAuthenticationInfo: () => null };
  class Factors extends CodesInFields {
    mixedIn = Object.assign(this, logins);
  }
  class Grants {
    mixedIn = Object.assign(this, logins);
    getAuthorizationInfo() {
      return null;
    }
  }
  class Traced extends CodesInFields {
    spans = ['getAuthenticationInfo', 'verifyFactor'];
  }

  it.each([Factors, Grants])(
    '%p, which logs users in, gets no directory beside it unasked',
    async (realm) => {
      await expect(startWith(WITH_DIRECTORY, realm)).rejects.toThrow(
        new RegExp(`line 2: The realm class "${realm.name}" logs users in.*ldap.builtIn = false`),
      );
      for (const builtIn of [true, false]) {
        const { logs } = await startWith(`${WITH_DIRECTORY}\nldap.builtIn = ${builtIn}`, realm);
        expect(logs.join().includes('through the LDAP realm')).toBe(builtIn);
      }
    },
  );

  it('one that logs nobody in replaces no Java realm that every login had to pass', async () => {
    await expect(startWith(ALL_WITH_OTP, Traced)).rejects.toThrow(
      'line 4: The realm class "Traced" logs nobody in',
    );
    const app = await startWith(
      '[main]\notp = com.example.OtpRealm\n[users]\nann = secret',
      Traced,
    );
    expect(await app.status('/state')).toBe(200);
  });
});

describe("the app's realms keep their order", () => {
  const ann = { principal: 'ann', verified: true };
  const users = {
    name: 'users',
    getAuthenticationInfo: () => ann,
    getAuthorizationInfo: () => ({ roles: ['admin'] }),
  };
  const withGrants = {
    name: 'strict',
    supports: () => false,
    verifyFactor: () => false,
    getAuthorizationInfo: () => ({ roles: [] }),
  };
  const logins = { getAuthenticationInfo: () => ({ ...ann, requiresFactor: 'totp' }) };
  class MixedIn {
    mixedIn = Object.assign(this, logins);
    supports = () => true;
    verifyFactor = () => false;
  }

  it.each([
    ['grants', withGrants, 'authorizationStrategy', 403],
    ['logins', MixedIn, 'authenticationStrategy', 401],
  ])(
    'so that the first decides on %s, also if it checks factors',
    async (_, realm, strategy, status) => {
      const statusWith = async (realms: object[]) => {
        const app = await startWith('[urls]\n/** = authcBasic, roles[admin]', undefined, {
          realms,
          [strategy]: 'first',
        });
        return app.status('/chain', { basic: 'ann:any' });
      };
      expect([await statusWith([realm, users]), await statusWith([users, realm])]).toEqual([
        status,
        200,
      ]);
    },
  );

  it.each([
    [
      [new Codes().realm, users],
      ['TotpRealm', 'users', 'ldap'],
    ],
    [
      [withGrants, users],
      ['strict', 'ldap', 'users'],
    ],
    [[MixedIn], ['MixedIn', 'ldap']],
  ])("around the file's directory, in case %#", async (realms, names) => {
    const ini = save(`${WITH_DIRECTORY}
ldap.builtIn = true
db = com.example.DbRealm
securityManager.realms = $db, $ldap`);
    const { options } = await applyIni(
      ini,
      { realms } as any,
      { log() {}, warn() {}, error() {} } as any,
    );
    expect(options.realms!.map(({ name }) => name)).toEqual(names);
  });

  it('and one whose login cannot be seen is told how to count', async () => {
    await expect(startWith(ALL_WITH_OTP, MixedIn)).rejects.toThrow(
      'declares getAuthenticationInfo',
    );
  });
});

it('the file can ask for a factor, which the realm beside it checks', async () => {
  const app = await startWith(
    '[users]\nann = secret\n[urls]\n/chain = authcBasic, factor[totp, within=60000]\n/** = authcBasic',
  );
  const sent = { basic: 'ann:secret' };
  expect((await app.send('/chain', sent)).body.factors).toEqual(['totp']);
  expect(await app.status('/verify', { ...sent, json: { code: '123456' } })).toBe(401);
});
