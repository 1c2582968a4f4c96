import { randomUUID } from 'node:crypto';
import { afterAll, beforeAll, beforeEach, expect, it } from '@jest/globals';
import { BrowserJar } from '../support/browser-jar.js';
import { describeOnEachDatabase, startSample, type Sample, type Storage } from './sample.js';
import { enrol, MINUTE, nextCode, propose, type Enrolled } from './second-factor.js';

const CODES = ['totp', 'recovery-code'];
const ASK_CODE = '/factor?factor=totp&factor=recovery-code';
const POST = { method: 'POST' };

describeOnEachDatabase("the sample app's second factor", (createStorage) => {
  let storage: Storage;
  let app: Sample;
  let bob: Enrolled;
  const tokens: string[] = [];
  beforeAll(async () => {
    storage = await createStorage();
    app = await startSample(storage.env);
    bob = await enrol(app, 'bob');
  });
  // No test inherits another's wrong tries.
  beforeEach(() => app.passTime(16 * MINUTE));
  afterAll(async () => {
    await app?.stop();
    await storage?.remove();
  });

  function bearer(token: string) {
    tokens.push(token);
    return app.client({ authorization: `Bearer ${token}` });
  }
  const logIn = (username: string) =>
    app.send('/api/login', { json: { username, password: `${username}-demo` } });
  const begin = async (user: string) => bearer((await logIn(user)).body.token);
  async function verified(client: ReturnType<typeof bearer>, proof: object) {
    const { status, body } = await client.call('POST /api/verify', proof);
    expect(status).toBe(200);
    return bearer(body.token);
  }
  const makeKey = (client: ReturnType<typeof bearer>) =>
    client.call('POST /api/account/keys', { name: randomUUID(), access: 'read' });
  async function browserOf(user: string, { uri }: Enrolled) {
    const jar = await app.logIn(user);
    await jar.send('/factor', { form: { code: await nextCode(app, uri) } });
    return jar;
  }

  it('gives a pending token that opens nothing, and a new one for a code', async () => {
    const { body } = await logIn('bob');
    expect(body.pendingFactors).toEqual(CODES);
    const pending = bearer(body.token);
    expect(await pending.status('GET /api/documents')).toBe(401);
    expect((await makeKey(pending)).status).toBe(401);
    for (const proof of [{ code: '12345' }, { recoveryCode: 'x' }, { password: 'bob-demo' }]) {
      expect(await pending.status('POST /api/verify', proof)).toBe(401);
    }
    const whole = await pending.call('POST /api/verify', { code: await nextCode(app, bob.uri) });
    expect(Object.keys(whole.body)).toEqual(['token', 'expiresAt']);
    expect(whole.headers['cache-control']).toBe('no-store');
    expect(await bearer(whole.body.token).status('GET /api/documents')).toBe(200);
    expect(await pending.status('GET /api/documents')).toBe(401);
  });

  it('tells Swagger UI to send the token with a proof', async () => {
    const { paths, components } = (await app.send('/swagger-json')).body;
    expect(paths['/api/verify'].post.security).toContainEqual({ bearer: [] });
    expect(components.securitySchemes.bearer).toMatchObject({ scheme: 'bearer' });
  });

  it('takes no code from a guest, a key, or a pending login that ran out', async () => {
    const pending = await begin('bob');
    await app.passTime(5 * MINUTE);
    const proof = { code: await nextCode(app, bob.uri) };
    expect(await pending.status('POST /api/verify', proof)).toBe(401);
    expect(await app.client({}).status('POST /api/verify', proof)).toBe(401);
    const key = await app.key('dave', 'full');
    for (const path of ['/api/verify', '/factor']) {
      expect(await key.status(`POST ${path}`, { password: 'dave-demo' })).toBe(403);
    }
  });

  it.each([
    undefined,
    {},
    { code: 123456 },
    { code: '1', password: 'x' },
    { code: 'x'.repeat(101) },
  ])('refuses a proof that is malformed (case %#)', async (proof) => {
    expect(await (await begin('bob')).status('POST /api/verify', proof)).toBe(400);
  });

  it.each(['code', 'recoveryCode'])('takes a %s once when requests race', async (name) => {
    const logins = [await begin('bob'), await begin('bob'), await begin('bob')];
    const proof = { [name]: name === 'code' ? await nextCode(app, bob.uri) : bob.recoveryCodes[0] };
    const statuses = await Promise.all(
      logins.map((each) => each.status('POST /api/verify', proof)),
    );
    expect(statuses.sort()).toEqual([200, 401, 401]);
  });

  it('gives 429 after five wrong codes, also to a new login with the right one', async () => {
    const pending = await begin('bob');
    for (let count = 0; count < 5; count++) await pending.call('POST /api/verify', { code: '1' });
    const proof = { code: await nextCode(app, bob.uri) };
    const { status, headers } = await (await begin('bob')).call('POST /api/verify', proof);
    expect([status, Number(headers['retry-after']) > 0]).toEqual([429, true]);
  });

  it('asks a user with no factor for a fresh password to make a key', async () => {
    const dave = await begin('dave');
    expect((await makeKey(dave)).status).toBe(201);
    await app.passTime(6 * MINUTE);
    expect((await makeKey(dave)).body).toMatchObject({ statusCode: 401, factors: ['password'] });
    expect(await dave.status('POST /api/verify', { password: 'bob-demo' })).toBe(401);
    expect((await makeKey(await verified(dave, { password: 'dave-demo' }))).status).toBe(201);
  });

  it('asks a user with the factor for a fresh code to make a key, and takes no password', async () => {
    let client = await verified(await begin('bob'), { code: await nextCode(app, bob.uri) });
    expect((await makeKey(client)).status).toBe(201);
    await app.passTime(6 * MINUTE);
    client = await verified(client, { password: 'bob-demo' });
    expect((await makeKey(client)).body).toMatchObject({ statusCode: 401, factors: CODES });
    client = await verified(client, { recoveryCode: bob.recoveryCodes[1] });
    const key = app.client({ 'x-api-key': (await makeKey(client)).body.key });
    expect(await key.status('GET /api/documents')).toBe(200);
  });

  it('ends all that the password alone gave, but keeps keys and other users', async () => {
    const remembered = new BrowserJar(app);
    const form = { username: 'carol', password: 'carol-demo', rememberMe: 'on' };
    await remembered.send('/login', { form });
    const jars = [remembered, remembered.copy('shiro.remember')];
    const clients = [await begin('carol'), await app.key('carol', 'read'), await begin('dave')];
    expect(await app.status('carol', 'GET /api/documents')).toBe(200);
    const carol = await enrol(app, 'carol');

    expect(await app.status('carol', 'GET /api/documents')).toBe(401);
    for (const jar of jars) expect((await jar.send('/documents')).headers.location).toBe('/login');
    const statuses = await Promise.all(clients.map((each) => each.status('GET /api/documents')));
    expect(statuses).toEqual([401, 200, 200]);
    const others = { recoveryCode: carol.recoveryCodes[0] };
    expect(await (await begin('bob')).status('POST /api/verify', others)).toBe(401);
  });

  it('needs a fresh password to begin, and no code until the newest secret is confirmed', async () => {
    const jar = await app.logIn('erin');
    const [old, newest] = [await propose(jar), await propose(jar)];
    expect(newest.secret).not.toBe(old.secret);
    const confirm = async (uri: string, secret = newest.secret) =>
      jar.send('/account/factor/confirm', { form: { secret, code: await nextCode(app, uri) } });
    expect((await confirm(old.uri)).headers.location).toBe('/account/factor/confirm?error=1');
    const guessed = await confirm(newest.uri, old.secret);
    expect(guessed.headers.location).toBe('/account/factor/confirm?error=1');
    const json = { code: await nextCode(app, newest.uri) };
    expect(await jar.status('/api/verify', { json })).toBe(401);
    expect((await logIn('erin')).body.pendingFactors).toBeUndefined();

    await app.passTime(6 * MINUTE);
    for (const [path, sent] of [['on', POST], ['on'], ['confirm']] as const) {
      const { headers } = await jar.send(`/account/factor/${path}`, sent);
      expect(headers.location).toBe('/factor?factor=password');
    }
    expect((await confirm(newest.uri)).status).toBe(200);
    expect((await logIn('erin')).body.pendingFactors).toEqual(CODES);
  });

  it('never replaces or shows a confirmed secret, nor gives more recovery codes', async () => {
    const jar = await browserOf('bob', bob);
    const form = { code: await nextCode(app, bob.uri) };
    expect(await jar.status('/account/factor/on', POST)).toBe(409);
    expect(await jar.status('/account/factor/confirm')).toBe(409);
    expect(
      await jar.status('/account/factor/confirm', { form: { ...form, secret: bob.secret } }),
    ).toBe(409);
    await verified(await begin('bob'), form);
  });

  it('turns off for a fresh code only, and forgets the recovery codes', async () => {
    const frank = await enrol(app, 'frank');
    const jar = await browserOf('frank', frank);
    await app.passTime(6 * MINUTE);
    await jar.send('/factor', { form: { password: 'frank-demo' } });
    expect((await jar.send('/account/factor/off', POST)).headers.location).toBe(ASK_CODE);
    await jar.send('/factor', { form: { recoveryCode: frank.recoveryCodes[0]! } });
    expect(await jar.status('/account/factor/off', POST)).toBe(303);
    expect(await app.status('frank', 'GET /api/documents')).toBe(200);

    await enrol(app, 'frank');
    const old = { recoveryCode: frank.recoveryCodes[1] };
    expect(await (await begin('frank')).status('POST /api/verify', old)).toBe(401);
  });

  it('logs nothing secret, and keeps the factor and what was used across a restart', async () => {
    const used = { recoveryCode: bob.recoveryCodes[2] };
    await verified(await begin('bob'), used);
    const code = await nextCode(app, bob.uri);
    await verified(await begin('bob'), { code });
    const logged = app.output().replace(/\[Nest\] \d+/g, '');
    for (const secret of [bob.secret, code, ...bob.recoveryCodes, ...tokens]) {
      expect(logged).not.toContain(secret);
    }
    await app.stop();
    app = await startSample(storage.env);
    const pending = await begin('bob');
    expect(await pending.status('POST /api/verify', used)).toBe(401);
    await verified(pending, { recoveryCode: bob.recoveryCodes[3] });
  });
});
