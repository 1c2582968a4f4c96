// Runs the code of docs/passkeys.md on Postgres, with Chromium's virtual authenticator.
import { afterAll, afterEach, beforeAll, describe, expect, it, jest } from '@jest/globals';
import { isoCBOR } from '@simplewebauthn/server/helpers';
import { createHash, createPrivateKey, sign as signBytes } from 'node:crypto';
import pg from 'pg';
import type { Browser } from 'playwright-core';
import { cheapHash } from '../sessions/accounts.js';
import { ADAPTERS, startApp, type TestApp } from '../support/app.js';
import { BrowserJar } from '../support/browser-jar.js';
import { describeWithChromium, launchChromium } from '../support/chromium.js';
import { startPostgres, type TestDatabase } from '../support/postgres.js';
import { describeWithPostgres } from '../support/system.js';
import { blockOf, loadRecipe } from './passkey-site.js';

const [OPTIONS, VERIFY] = ['/factor/passkey/options', '/factor/passkey/verify'];
const [ADD_OPTIONS, ADD] = ['/account/passkeys/options', '/account/passkeys'];
const MINUTE = 60_000;

const bytes = (text: string) => Buffer.from(text, 'base64url');
const encode = (value: unknown) => Buffer.from(JSON.stringify(value)).toString('base64url');
const changed = (answer: any, fields: object) => ({
  ...answer,
  response: { ...answer.response, ...fields },
});

/** Nothing signs an attestation of the format `none`, so a client can change it at will. */
function withAttestation(answer: any, change: (attestation: Map<string, any>) => unknown) {
  const attestation = isoCBOR.decodeFirst<Map<string, any>>(
    new Uint8Array(bytes(answer.response.attestationObject)),
  );
  change(attestation);
  const attestationObject = Buffer.from(isoCBOR.encode(attestation)).toString('base64url');
  return changed(answer, { attestationObject });
}

const withId = (answer: any, id: Buffer) =>
  withAttestation(answer, (attestation) => {
    const data = Buffer.from(attestation.get('authData'));
    const [start, key] = [data.subarray(0, 55), data.subarray(55 + data.readUInt16BE(53))];
    start.writeUInt16BE(id.length, 53);
    attestation.set('authData', new Uint8Array(Buffer.concat([start, id, key])));
  });

function suite(chromium: string) {
  let browser: Browser, server: TestDatabase, db: pg.Pool, recipe: any;
  let users = 0;
  beforeAll(async () => {
    [browser, server] = await Promise.all([launchChromium(chromium), startPostgres()]);
    db = new pg.Pool({ connectionString: server.url }).on('error', () => undefined);
    await db.query('CREATE TABLE users (name text PRIMARY KEY, password_hash text)');
    await db.query(blockOf('sql'));
    recipe = await loadRecipe(db);
  });
  afterEach(async () => {
    jest.restoreAllMocks();
    await Promise.all(browser.contexts().map((context) => context.close()));
  });
  afterAll(async () => {
    await browser?.close();
    await db?.end();
    await server?.stop();
  });

  const keysOf = async (name: string) =>
    (await db.query('SELECT * FROM passkeys WHERE user_name = $1', [name])).rows;
  const ageChallenges = (seconds: number) =>
    db.query(`UPDATE passkey_challenges SET expires_at = expires_at - interval '${seconds} s'`);
  function wait(milliseconds: number) {
    const now = Date.now() + milliseconds;
    jest.spyOn(Date, 'now').mockReturnValue(now);
  }
  /** Runs `act` before each query that starts with `start`. */
  function beforeQuery(start: string, act: () => unknown) {
    const query = db.query.bind(db) as any;
    return jest.spyOn(db as any, 'query').mockImplementation(async (sql: any, values) => {
      if (sql.startsWith(start)) await act();
      return query(sql, values);
    });
  }

  describe.each(ADAPTERS)('on %s', (adapter) => {
    let app: TestApp, origin: string;
    beforeAll(async () => {
      app = await startApp({
        adapter,
        imports: [recipe.AppModule],
        controllers: recipe.controllers,
      });
      origin = `http://www.acme.localhost:${app.port}`;
      Object.assign(recipe.site, { id: 'acme.localhost', origin });
    });
    afterAll(() => app?.close());

    const newJar = () =>
      new BrowserJar({
        send: (path, sent) =>
          app.send(path, { ...sent, headers: { ...sent?.headers, accept: 'application/json' } }),
      });

    /** A new user, with a browser that has an empty authenticator. */
    async function newUser() {
      const name = `user${++users}`;
      await db.query('INSERT INTO users VALUES ($1, $2)', [name, cheapHash('secret')]);
      const page = await (await browser.newContext({ baseURL: origin })).newPage();
      page.setDefaultTimeout(20_000);
      const cdp = await page.context().newCDPSession(page);
      await cdp.send('WebAuthn.enable');
      const plugIn = () =>
        cdp.send('WebAuthn.addVirtualAuthenticator', {
          options: {
            protocol: 'ctap2',
            transport: 'internal',
            hasResidentKey: true,
            hasUserVerification: true,
            isUserVerified: true,
          },
        });
      let device = await plugIn();
      await page.goto('/login');
      const call = (method: string, optionsJSON: unknown): Promise<any> =>
        page.evaluate(`SimpleWebAuthnBrowser.${method}(${JSON.stringify({ optionsJSON })})`);

      /** A client apart from the browser, so that a test can change an answer on its way. */
      async function logIn() {
        const jar = newJar();
        await jar.send('/login', { json: { username: name, password: 'secret' } });
        return {
          post: (path: string, json: unknown = {}) => jar.status(path, { json }),
          options: async (path: string) => (await jar.send(path, { json: {} })).body,
          me: () => jar.status('/me'),
        };
      }
      type Client = Awaited<ReturnType<typeof logIn>>;
      return {
        name,
        page,
        logIn,
        call,
        sign: async (client: Client) => call('startAuthentication', await client.options(OPTIONS)),
        create: async (client: Client) =>
          call('startRegistration', await client.options(ADD_OPTIONS)),
        credential: async () => (await cdp.send('WebAuthn.getCredentials', device)).credentials[0],
        async swapDevice() {
          await cdp.send('WebAuthn.removeVirtualAuthenticator', device);
          device = await plugIn();
        },
      };
    }

    /** A user who has a passkey, and a login that waits for it. */
    async function pendingUser() {
      const user = await newUser();
      const first = await user.logIn();
      expect(await first.post(ADD, await user.create(first))).toBe(201);
      return { ...user, client: await user.logIn() };
    }

    /** A user who has no passkey yet, and the answer that would add one. */
    async function registeringUser() {
      const user = await newUser();
      const client = await user.logIn();
      return { ...user, client, answer: await user.create(client) };
    }

    /** Changes what the authenticator has said, and signs that with the passkey's own key. */
    async function signAgain(user: any, answer: any, change: (data: Buffer) => unknown) {
      const data = bytes(answer.response.authenticatorData);
      change(data);
      const der = Buffer.from((await user.credential()).privateKey, 'base64');
      const key = createPrivateKey({ key: der, format: 'der', type: 'pkcs8' });
      const hash = createHash('sha256').update(bytes(answer.response.clientDataJSON)).digest();
      const digest = key.asymmetricKeyType === 'ed25519' ? null : 'sha256';
      return changed(answer, {
        authenticatorData: data.toString('base64url'),
        signature: signBytes(digest, Buffer.concat([data, hash]), key).toString('base64url'),
      });
    }
    const setCounter = (counter: number) => (data: Buffer) => data.writeUInt32BE(counter, 33);

    it("registers, logs in and steps up with the page's browser code", async () => {
      const { page, name, logIn } = await newUser();
      async function submitPassword(arrivesAt: string) {
        await page.fill('[name=username]', name);
        await page.fill('[name=password]', 'secret');
        await page.click('button');
        await page.waitForURL(arrivesAt);
      }
      async function run(method: string, arrivesAt: string) {
        await page.evaluate(`void import('recipe').then((recipe) => recipe.${method}())`);
        await page.waitForURL(arrivesAt);
      }
      const elsewhere = await logIn();
      await submitPassword('/');
      expect(await elsewhere.me()).toBe(200);
      await run('addPasskey', '/login');
      expect(await elsewhere.me()).toBe(401);

      await page.goto('/me');
      await submitPassword('/factor?factor=passkey');
      expect(await page.evaluate("fetch('/me').then(({ status }) => status)")).toBe(401);
      await run('provePasskey', '/me');
      expect(await page.evaluate("fetch('/me').then((response) => response.json())")).toEqual({
        name,
        factors: ['passkey', 'password'],
      });

      const payOut = () =>
        page.evaluate("fetch('/payouts', { method: 'POST' }).then(({ status }) => status)");
      expect(await payOut()).toBe(201);
      wait(6 * MINUTE);
      expect(await payOut()).toBe(401);
      await page.goto('/payouts');
      expect(page.url()).toBe(`${origin}/factor?factor=passkey`);
      await run('provePasskey', '/payouts');
      expect(await payOut()).toBe(201);
    });

    describe('a proof', () => {
      it("is refused from another user's passkey", async () => {
        const [ann, bob] = [await pendingUser(), await pendingUser()];
        expect(await ann.client.post(VERIFY, await bob.sign(ann.client))).toBe(401);
        expect(await ann.client.me()).toBe(401);
        expect(await ann.client.post(VERIFY, await ann.sign(ann.client))).toBe(201);
        expect(await ann.client.post(VERIFY, await bob.sign(ann.client))).toBe(401);
      });

      it('works once, also in a race, from a passkey whose counter stays at 0', async () => {
        const user = await pendingUser();
        await db.query('UPDATE passkeys SET counter = 0');
        const answer = await signAgain(user, await user.sign(user.client), setCounter(0));
        const clients = [await user.logIn(), await user.logIn(), await user.logIn()];
        const statuses = await Promise.all(clients.map((each) => each.post(VERIFY, answer)));
        expect(statuses.sort()).toEqual([201, 401, 401]);
        expect(await user.client.post(VERIFY, answer)).toBe(401);
      });

      it('is refused from another origin, and the log says so', async () => {
        const { page, client, sign } = await pendingUser();
        await page.goto(`${origin.replace('www', 'blog')}/factor`);
        expect(await client.post(VERIFY, await sign(client))).toBe(401);
        expect(app.logs.join('\n')).toMatch(/refused a factor.*origin.*blog\.acme/);
      });

      it('is refused for another RP ID, without user verification, or badly signed', async () => {
        const user = await pendingUser();
        const send = async (change: (data: Buffer) => unknown) =>
          user.client.post(VERIFY, await signAgain(user, await user.sign(user.client), change));
        const otherSite = createHash('sha256').update('www.acme.localhost').digest();
        expect(await send((data) => otherSite.copy(data))).toBe(401);
        expect(await send((data) => (data[32] &= ~4))).toBe(401);
        const { signature } = (await user.sign(user.client)).response;
        const badlySigned = changed(await user.sign(user.client), { signature });
        expect(await user.client.post(VERIFY, badlySigned)).toBe(401);
        expect(await send(() => undefined)).toBe(201);
      });

      it('needs a challenge that the server made for a proof, under five minutes ago', async () => {
        const { client, sign, call } = await pendingUser();
        const signed = (challenge: string) =>
          call('startAuthentication', { rpId: recipe.site.id, challenge });
        expect(await client.post(VERIFY, await signed(encode('made up')))).toBe(401);
        const late = await sign(client);
        await ageChallenges(301);
        expect(await client.post(VERIFY, late)).toBe(401);
        const inTime = await sign(client);
        await ageChallenges(270);
        expect(await client.post(VERIFY, inTime)).toBe(201);
        const { challenge } = await client.options(ADD_OPTIONS);
        expect(await client.post(VERIFY, await signed(challenge))).toBe(401);
      });

      it('stores the counter, which must rise, also in a race', async () => {
        const user = await pendingUser();
        const send = async (counter: number) =>
          user.client.post(
            VERIFY,
            await signAgain(user, await user.sign(user.client), setCounter(counter)),
          );
        expect(await send(3e9)).toBe(201);
        expect(await keysOf(user.name)).toMatchObject([{ counter: '3000000000' }]);
        expect([await send(3e9), await send(0)]).toEqual([401, 401]);
        beforeQuery('UPDATE passkeys', () => db.query(' UPDATE passkeys SET counter = 4e9'));
        expect(await send(3e9 + 1)).toBe(401);
      });

      it('is refused when garbled, and gets 429 after five refusals', async () => {
        const { client, sign } = await pendingUser();
        for (const body of [
          [],
          { response: { clientDataJSON: '!' } },
          { response: { clientDataJSON: encode({ challenge: '\0' }) } },
          { ...(await sign(client)), id: '\0' },
          changed(await sign(client), { authenticatorData: 'AAAA', signature: 7 }),
        ])
          expect([body, await client.post(VERIFY, body)]).toEqual([body, 401]);
        expect(await client.post(VERIFY, await sign(client))).toBe(429);
      });

      it('gets 503 when any of its queries fails', async () => {
        const { client, sign } = await pendingUser();
        for (const start of ['DELETE', 'SELECT * FROM passkeys', 'UPDATE']) {
          const answer = await sign(client);
          const spy = beforeQuery(start, () => db.query('TABLE missing'));
          expect([start, await client.post(VERIFY, answer)]).toEqual([start, 503]);
          spy.mockRestore();
        }
        expect(await client.me()).toBe(401);
      });

      it('logs nobody in without the password', async () => {
        const { client, sign } = await pendingUser();
        const json = await sign(client);
        const guest = newJar();
        expect(await guest.status('/factor/login', { json })).toBe(500);
        for (const path of [VERIFY, OPTIONS, ADD_OPTIONS])
          expect([path, await guest.status(path, { json })]).toEqual([path, 401]);
        expect(await guest.status('/me')).toBe(401);
        expect(await client.post(VERIFY, json)).toBe(201);
      });
    });

    it('uses the slots of old challenges again', async () => {
      const { client, sign } = await pendingUser();
      await db.query("TRUNCATE passkey_challenges; SELECT setval('passkey_slots', 1, false)");
      await recipe.saveChallenge(db, 'old', 'someone');
      await ageChallenges(301);
      await db.query("SELECT setval('passkey_slots', 100000)");
      const answer = await sign(client);
      expect((await db.query('SELECT slot FROM passkey_challenges')).rows).toEqual([{ slot: 1 }]);
      expect(await client.post(VERIFY, answer)).toBe(201);
    });

    describe('adding a passkey', () => {
      it('needs a recent password', async () => {
        const { client, answer } = await registeringUser();
        wait(11 * MINUTE);
        expect([await client.post(ADD_OPTIONS), await client.post(ADD, answer)]).toEqual([
          401, 401,
        ]);
        await client.post('/factor/password');
        expect(await client.post(ADD, answer)).toBe(201);
      });

      it('needs a recent proof of the passkey that the user has', async () => {
        const { client, sign, create, call, swapDevice, name } = await pendingUser();
        expect(await client.post(ADD_OPTIONS)).toBe(401);
        await client.post(VERIFY, await sign(client));
        await expect(create(client)).rejects.toThrow('previously registered');
        const [options, proof] = [await client.options(ADD_OPTIONS), await sign(client)];
        expect(options.authenticatorSelection).toMatchObject({
          residentKey: 'required',
          userVerification: 'required',
        });
        await swapDevice();
        const answer = await call('startRegistration', options);

        wait(11 * MINUTE);
        expect(await client.post('/factor/password')).toBe(201);
        expect(await client.options(ADD_OPTIONS)).toEqual({
          statusCode: 401,
          message: 'Unauthorized',
          factors: ['passkey'],
        });
        expect(await client.post(ADD, answer)).toBe(401);
        await client.post(VERIFY, proof);
        expect(await client.post(ADD, answer)).toBe(201);
        expect(await keysOf(name)).toHaveLength(2);
        expect(await client.post(VERIFY, await sign(client))).toBe(201);
      });

      it("refuses another user's challenge, and the id of a stored passkey", async () => {
        const [ann, bob] = [await registeringUser(), await registeringUser()];
        expect(await bob.client.post(ADD, ann.answer)).toBe(401);
        expect(await ann.client.post(ADD, ann.answer)).toBe(201);
        const before = await keysOf(ann.name);
        expect(await bob.client.post(ADD, withId(bob.answer, bytes(ann.answer.id)))).toBe(401);
        expect([await keysOf(ann.name), await keysOf(bob.name)]).toEqual([before, []]);
      });

      it('refuses a wrong or garbled answer', async () => {
        const { client, create, page, name, answer, swapDevice } = await registeringUser();
        const fresh = async () => swapDevice().then(() => create(client));
        await ageChallenges(301);
        const bodies = [
          answer,
          [],
          changed(await fresh(), { attestationObject: 'AAAA' }),
          withId(await fresh(), Buffer.alloc(1024)),
          withAttestation(await fresh(), (each) => (each.get('authData')[0] ^= 1)),
        ];
        const control = withId(await fresh(), Buffer.alloc(1023, users));
        await page.goto(`${origin.replace('www', 'blog')}/factor`);
        for (const [place, body] of [...bodies, await fresh()].entries())
          expect([place, await client.post(ADD, body)]).toEqual([place, 401]);
        expect(await keysOf(name)).toEqual([]);
        expect(await client.post(ADD, control)).toBe(201);
      });

      it('does not look into an attestation of another format', async () => {
        const { SettingsService } = await import('@simplewebauthn/server');
        const lookUp = jest.spyOn(SettingsService, 'getRootCertificates');
        const { client, answer, create } = await registeringUser();
        const other = withAttestation(answer, (each) => each.set('fmt', 'android-key'));
        expect(await client.post(ADD, other)).toBe(401);
        expect(await client.post(ADD, await create(client))).toBe(201);
        expect(lookUp.mock.calls).toEqual([[{ identifier: 'none' }]]);
      });
    });
  });
}

describeWithChromium('The passkeys of the docs', (chromium) =>
  describeWithPostgres('with Postgres', () => suite(chromium)),
);
