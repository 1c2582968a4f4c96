import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, expect, it } from '@jest/globals';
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

it('a realm for codes is no stand-in for a Java realm that every login had to pass', async () => {
  const text = `[main]
all = org.apache.shiro.authc.pam.AllSuccessfulStrategy
securityManager.authenticator.authenticationStrategy = $all
otp = com.example.OtpRealm
[users]
ann = secret`;
  await expect(startWith(text)).rejects.toThrow('"realms"');
});

it("a realm for a factor is not taken for a replacement of the file's directory", async () => {
  const text = `[main]
ldap = org.apache.shiro.realm.ldap.DefaultLdapRealm
ldap.userDnTemplate = uid={0},dc=test
ldap.contextFactory.url = ldap://127.0.0.1:1`;
  const { logs } = await startWith(text, { supports: () => false, verifyFactor: () => false });
  expect(logs.join()).toContain('users log in through the LDAP realm "ldap"');
});

it('the file can ask for a factor, which the realm beside it checks', async () => {
  const app = await startWith(
    '[users]\nann = secret\n[urls]\n/chain = authcBasic, factor[totp, within=60000]\n/** = authcBasic',
  );
  const sent = { basic: 'ann:secret' };
  expect((await app.send('/chain', sent)).body.factors).toEqual(['totp']);
  expect(await app.status('/verify', { ...sent, json: { code: '123456' } })).toBe(401);
});
