import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, describe, expect, it } from '@jest/globals';
import { remove, temporaryFolder } from '../package/install.js';
import { shortLivedApps } from '../support/short-lived.js';
import { Codes, FactorController } from './site.js';

const start = shortLivedApps();
const folder = temporaryFolder();
afterAll(() => remove(folder));

function startWith(text: string, realm: object = new Codes().realm) {
  const ini = join(folder, 'shiro.ini');
  writeFileSync(ini, text);
  return start({ controllers: [FactorController], shiro: { ini, realms: [realm] } });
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

it('the file can ask for a factor, which the realm beside it checks', async () => {
  const app = await startWith(
    '[users]\nann = secret\n[urls]\n/chain = authcBasic, factor[totp, within=60000]\n/** = authcBasic',
  );
  const sent = { basic: 'ann:secret' };
  expect((await app.send('/chain', sent)).body.factors).toEqual(['totp']);
  expect(await app.status('/verify', { ...sent, json: { code: '123456' } })).toBe(401);
});
