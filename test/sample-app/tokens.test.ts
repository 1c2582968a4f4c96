import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import { embeddedStorage, startSample, type Sample, type Storage } from './sample.js';

describe("the sample app's tokens", () => {
  let storage: Storage;
  let app: Sample;
  beforeAll(async () => {
    storage = await embeddedStorage();
    app = await startSample(storage.env);
  });
  afterAll(async () => {
    await app?.stop();
    await storage?.remove();
  });

  it('gives a token that no cache or cookie keeps', async () => {
    const json = { username: 'dave', password: 'dave-demo' };
    const { status, headers, body } = await app.send('/api/login', { json });
    expect([status, Object.keys(body)]).toEqual([200, ['token', 'expiresAt']]);
    expect(Date.parse(body.expiresAt)).toBeGreaterThan(Date.now());
    expect([headers['cache-control'], headers['set-cookie']]).toEqual(['no-store', undefined]);
    expect(app.output()).not.toContain(body.token);
  });

  it("gives a token its user's rights, and no others", async () => {
    const [dave, alice] = [await app.token('dave'), await app.token('alice')];
    expect(await dave.status('GET /api/documents/1')).toBe(200);
    expect(await dave.status('GET /api/documents/2')).toBe(403);
    expect(await dave.status('GET /api/admin/users')).toBe(403);
    expect(await alice.status('GET /api/admin/users')).toBe(200);
  });

  it('ends at logout only the token that was sent', async () => {
    const [ended, kept] = [await app.token('bob'), await app.token('bob')];
    expect(await ended.status('POST /api/logout')).toBe(204);
    expect(await ended.status('GET /api/documents')).toBe(401);
    expect(await ended.status('POST /api/logout')).toBe(401);
    expect(await kept.status('GET /api/documents')).toBe(200);
  });

  it.each<[unknown, number]>([
    [{ username: 'bob', password: 'alice-demo' }, 401],
    [{ username: 'nobody', password: 'x' }, 401],
    [{ username: '', password: '' }, 401],
    [{ username: 'bob' }, 400],
    [{ username: ['bob'], password: 'bob-demo' }, 400],
    [undefined, 400],
  ])('gives no token for %j', async (json, status) => {
    const response = await app.send('/api/login', { method: 'POST', json });
    expect([response.status, response.body.token]).toEqual([status, undefined]);
  });
});
