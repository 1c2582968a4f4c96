import { describe, expect, it } from '@jest/globals';
import { docRecords, DOCS, DocsController } from '../records/docs.js';
import { API, useSite } from '../sessions/site.js';
import { ADAPTERS } from '../support/app.js';

describe.each(ADAPTERS)('on %s', (adapter) => {
  const site = useSite(
    adapter,
    { records: [docRecords()] },
    { controllers: [DocsController], trustProxy: true },
  );
  async function eventsOf(work: () => Promise<unknown>): Promise<any[]> {
    site.events.length = 0;
    await work();
    return site.events.slice();
  }

  describe('the end of a runAs is an event', () => {
    const ended = (principal: string) => ({ type: 'run-as-end', principal, realPrincipal: 'ann' });
    const loggedOut = { type: 'logout', principal: 'ann', everywhere: false };
    async function asBobAndCarl() {
      const jar = await site.loggedIn(site.accounts.add({}, 'ann'));
      for (const name of ['bob', 'carl']) await site.run(jar, (subject) => subject.runAs(name));
      return jar;
    }

    it('for each release', async () => {
      const jar = await asBobAndCarl();
      const release = () => eventsOf(() => site.run(jar, (subject) => subject.releaseRunAs()));
      expect([await release(), await release(), await release()]).toEqual([
        [ended('carl')],
        [ended('bob')],
        [],
      ]);
    });

    it.each([
      ['a logout', (jar) => jar.send('/logout', { method: 'POST' })],
      [
        'endSession',
        (jar) => site.run(jar, ({ session }) => site.security.endSession(session!.id)),
      ],
    ])('for %s', async (_, end) => {
      const jar = await asBobAndCarl();
      expect(await eventsOf(() => end(jar))).toEqual([ended('carl'), ended('bob'), loggedOut]);
    });
  });

  it("a denial has the client's address, and the id of a record that it is about", async () => {
    const jar = await site.loggedIn();
    const sent = { headers: { ...API, 'x-forwarded-for': '203.0.113.7:5000' } };
    const run = (action) => site.run(jar, action, sent);
    const events = await eventsOf(async () => {
      await jar.send('/docs/2', sent);
      await run(async (subject) => (await subject.permittedRecords('doc:read')).check(DOCS[2]));
      await run((subject) => subject.checkPermissions('doc:read:4'));
      await run(async (subject) => (await subject.permittedRecords('doc:read')).check(undefined));
      await run((subject) => subject.checkPermissions('doc:read:*', 'invite:use:secret'));
      await jar.send('/docs/all', sent);
    });
    expect(events.map(({ recordId }) => recordId)).toEqual([
      '2',
      '3',
      '4',
      undefined,
      undefined,
      undefined,
    ]);
    expect(new Set(events.map(({ address }) => address))).toEqual(new Set(['203.0.113.7']));
  });
});
