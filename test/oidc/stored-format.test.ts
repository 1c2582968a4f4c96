import { createHash } from 'node:crypto';
import { describe, expect, it } from '@jest/globals';
import { MemorySessionStore } from '../../lib/sessions/memory-session-store.js';
import { API, startSite } from './site.js';

const sha256 = (text: string) => createHash('sha256').update(text).digest('base64url');

describe('version 1 of the field "oidc"', () => {
  it.each([
    [1, 200],
    [2, 401],
  ])(
    'as version %i gives %i on a rule for its level, and its tags serve a logout',
    async (version, status) => {
      const store = new MemorySessionStore();
      const { provider, newVisitor } = await startSite({ shiro: { session: { store } } });
      const client = `${provider.issuer}#app`;
      const tag = (claim: string, value: string) =>
        `oidc-${claim}:${sha256(`["${client}","${value}"]`)}`;
      for (const names of [{ sub: 'alice' }, { sid: 's1' }]) {
        const [visitor, cookie, now] = [newVisitor(), 'a'.repeat(43), Date.now()];
        visitor.cookies.set('shiro.sid', cookie);
        const fields = {
          ...{ version: '1', kind: 'authenticated', seenAt: String(now) },
          logins: '[{"primary":"id#alice","byRealm":[["OidcRealm","id#alice"]]}]',
          oidc: `{"version":${version},"client":"${client}","acr":"mfa","sid":"s1"}`,
        };
        const tags = ['authenticated:8:id#alice', tag('sub', 'alice'), tag('sid', 's1')];
        store.create(
          { id: sha256(cookie), tags, createdAt: now, expiresAt: now + 60_000, fields },
          9,
        );
        expect(await visitor.status('/pay', API)).toBe(status);
        await newVisitor().send('/login/oidc', {
          form: { logout_token: await provider.logoutToken(names) },
        });
        expect(await visitor.principal()).toBe(401);
      }
    },
  );

  it.each([undefined, '/bye'])(
    'holds the ID token only for a logout at %s',
    async (postLogoutRedirectUrl) => {
      const store = new MemorySessionStore();
      const { provider, newVisitor } = await startSite({
        realm: { postLogoutRedirectUrl },
        shiro: { session: { store } },
      });
      const visitor = newVisitor();
      await visitor.logIn('alice', '/pay', 'mfa');
      expect(
        JSON.parse(store.get(sha256(visitor.cookies.get('shiro.sid')!))!.fields.oidc!),
      ).toEqual({
        ...{ version: 1, client: `${provider.issuer}#app`, acr: 'mfa', sid: expect.any(String) },
        idToken: postLogoutRedirectUrl && provider.idTokens[0],
      });
    },
  );
});
