import { once } from 'node:events';
import { connect, createServer, type AddressInfo, type Socket } from 'node:net';
import { afterAll, afterEach, beforeAll, expect, it } from '@jest/globals';
import { freePort } from '../support/free-port.js';
import { until } from '../redis/waiting.js';
import { site } from './site.js';
import { describeWithSlapd, group, PEOPLE, SERVICE, startSlapd, type Slapd } from './slapd.js';

const userDn = `uid={username},${PEOPLE}`;
const groups = { memberOf: true, groupRoles: { [group('Site Admins')]: 'admin' }, ...SERVICE };

describeWithSlapd("LdapRealm's connections", (binary) => {
  let slapd: Slapd;
  const cleanUps: (() => unknown)[] = [];
  beforeAll(async () => void (slapd = await startSlapd(binary)));
  afterEach(async () => {
    cleanUps.splice(0).forEach((cleanUp) => cleanUp());
    slapd.thaw();
    await slapd.start();
  });
  afterAll(() => slapd?.stop());

  /** Stands between the realm and the server, to count connections and see what they carry. */
  async function relay(
    host = '127.0.0.1',
    port = slapd.port,
    endsAfter = Infinity,
    changeFirst = (hex: string) => hex,
  ) {
    const seen = { total: 0, most: 0, text: '' };
    const open = new Set<Socket>();
    const server = createServer((near) => {
      const far = connect(port, '127.0.0.1');
      let answers = 0;
      seen.total++;
      seen.most = Math.max(seen.most, open.add(near).size);
      near.on('data', (chunk) => ((seen.text += chunk), far.write(chunk)));
      far.on('data', (given) => {
        const chunk =
          answers === 0 ? Buffer.from(changeFirst(given.toString('hex')), 'hex') : given;
        if (++answers < endsAfter) near.write(chunk);
        else near.end(chunk);
      });
      for (const socket of [near, far])
        socket
          .on('error', () => undefined)
          .on('close', () => (open.delete(near), near.destroy(), far.destroy()));
    }).listen(0, host);
    await once(server, 'listening');
    cleanUps.push(() => server.close());
    return { url: `ldap://${host}:${(server.address() as AddressInfo).port}`, seen, open };
  }

  it('checks the certificate on ldaps:// and after StartTLS, whatever the environment says', async () => {
    const { ca } = slapd;
    const [plain, secure] = [
      await relay('127.0.0.2'),
      await relay('127.0.0.2', Number(new URL(slapd.secureUrl).port)),
    ];
    process.env.NODE_TLS_REJECT_UNAUTHORIZED = '0';
    cleanUps.push(() => delete process.env.NODE_TLS_REJECT_UNAUTHORIZED);
    for (const [way, otherHost] of [
      [{ url: slapd.secureUrl }, secure.url.replace('ldap:', 'ldaps:')],
      [{ url: slapd.url, startTls: true }, plain.url],
    ] as const) {
      const who = async (more: object) =>
        (await site({ ...way, userDn, ...groups, ...more })).who('alice');
      expect(await who({ tls: { ca } })).toBe('Alice admin');
      expect(await who({})).toBe(503);
      expect(await who({ tls: { ca }, url: otherHost })).toBe(503);
      expect(await who({ tls: { ca, servername: 'ldap.test' }, url: otherHost })).toBe(
        'Alice admin',
      );
      expect(await who({ tls: { ca, servername: 'other.test' } })).toBe(503);
    }
    expect(plain.seen.text + secure.seen.text).not.toMatch(/right|service-secret/);
    await until(() => plain.open.size + secure.open.size === 0);
  });

  it.each([
    [
      'the start of "bind succeeded" behind it',
      (answer: string) => `${answer}301a02010261150a01000400040e`,
    ],
    ['a refusal', (answer: string) => answer.replace('0a0100', '0a0102')],
    ['a control that has no end', () => '300e02010178070a010204000400a005'],
    ['no end', () => `3084ffffff00${'00'.repeat(5000)}`],
  ])('sends no password after an answer to StartTLS with %s', async (_, change) => {
    const { url, seen } = await relay('127.0.0.1', slapd.port, Infinity, change);
    const { who, app } = await site({ url, userDn, startTls: true, tls: { ca: slapd.ca } });
    expect([await who('bob', 'wrong'), seen.text.length]).toEqual([503, 31]);
    expect(app.logs.join()).toContain('did not agree to StartTLS');
  });

  it('opens no connection for an empty password', async () => {
    const { url, seen } = await relay();
    const { who } = await site({ url, userDn });
    expect([await who('bob', ''), await who('bob', '\0')]).toEqual([401, 401]);
    expect(seen.total).toBe(0);
  });

  it('does not go on over a new connection, as a guest, when one is lost', async () => {
    const { url, seen } = await relay('127.0.0.1', slapd.port, 1);
    expect(await (await site({ url, userDn }, { realmTimeout: 1000 })).who('bob')).toBe(503);
    expect(seen.total).toBe(1);
  });

  it.each([false, true])(
    'gives 503 while the server is frozen, and leaks nothing (StartTLS: %s)',
    async (startTls) => {
      const { url, open, seen } = await relay();
      const tls = startTls ? { startTls, tls: { ca: slapd.ca } } : {};
      const { who, logIn, app } = await site(
        { url, userDn, ...groups, ...tls },
        { realmTimeout: 1500 },
      );
      const alice = await logIn('alice');
      slapd.freeze();
      const many = Array.from({ length: 80 }, (_, i) => who(`user${i}`));
      expect(new Set([...(await Promise.all(many)), (await alice.get('/admin')).status])).toEqual(
        new Set([503]),
      );
      expect(app.logs.join()).toMatch(/127\.0\.0\.1:\d+: It gave no answer within 1\d\d\d ms/);
      await until(() => open.size === 0);
      expect(seen.total).toBeGreaterThan(60);

      slapd.thaw();
      await until(async () => (await who('alice')) === 'Alice admin');
      await until(() => open.size === 0);
    },
  );

  it('holds 64 connections at most, and lets the other logins wait', async () => {
    const { url, open } = await relay();
    const { who } = await site({ url, userDn }, { realmTimeout: 60_000 });
    slapd.freeze();
    const many = Array.from({ length: 90 }, (_, i) => who(`user${i}`));
    await until(() => open.size >= 64);
    await new Promise((resolve) => setTimeout(resolve, 300));
    expect(open.size).toBe(64);
    slapd.thaw();
    expect(new Set(await Promise.all(many))).toEqual(new Set([401]));
    expect(await who('bob')).toBe('bob');
  });

  it('starts while the server is down, gives 503, and works once it is back', async () => {
    await slapd.crash();
    const { who, app } = await site({ url: slapd.url, userDn, ...groups });
    expect(await who('alice')).toBe(503);
    expect(app.logs.join()).toContain('ECONNREFUSED');
    await slapd.start();
    expect(await who('alice')).toBe('Alice admin');
  });

  it('goes on to the next server after one that is down or frozen, but not after a refusal', async () => {
    const silent = createServer((socket) => socket.resume()).listen(0, '127.0.0.1');
    await once(silent, 'listening');
    cleanUps.push(() => silent.close());
    const dead = [await freePort(), (silent.address() as AddressInfo).port].map(
      (port) => `ldap://127.0.0.1:${port}`,
    );
    const last = await relay();
    const { who } = await site(
      { url: [...dead, slapd.url, last.url], userDn },
      { realmTimeout: 4000 },
    );
    expect([await who('bob'), await who('bob', 'wrong')]).toEqual(['bob', 401]);
    expect(last.seen.total).toBe(0);
  });
});
