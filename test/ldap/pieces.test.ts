import { once } from 'node:events';
import { createServer, type AddressInfo, type Server } from 'node:net';
import { afterEach, describe, expect, it } from '@jest/globals';
import { BerWriter } from 'ldapts';
import { site } from './site.js';

// Windows sends long answers in ways that neither OpenLDAP nor Samba does, so a script plays it here.

const USER = 'uid=bob,dc=x';
const PAGING = '1.2.840.113556.1.4.319';

interface Answer {
  entries?: Record<string, Record<string, string[]>>;
  cookie?: string;
  code?: number;
  message?: string;
}

function sequence(writer: BerWriter, tag: number | undefined, write: () => void) {
  writer.startSequence(tag);
  write();
  writer.endSequence();
}

function encode(
  id: number,
  isBind: boolean,
  { entries = {}, cookie, code = 0, message = '' }: Answer,
) {
  const out = new BerWriter();
  const envelope = (write: () => void) =>
    sequence(out, undefined, () => (out.writeInt(id), write()));
  const attribute = ([type, values]: [string, string[]]) =>
    sequence(out, undefined, () => {
      out.writeString(type);
      sequence(out, 0x31, () => values.forEach((value) => out.writeString(value)));
    });
  for (const [dn, attributes] of Object.entries(entries)) {
    envelope(() =>
      sequence(out, 0x64, () => {
        out.writeString(dn);
        sequence(out, undefined, () => Object.entries(attributes).forEach(attribute));
      }),
    );
  }
  envelope(() => {
    sequence(
      out,
      isBind ? 0x61 : 0x65,
      () => (out.writeEnumeration(code), out.writeString(''), out.writeString(message)),
    );
    if (cookie === undefined) return;
    const value = new BerWriter();
    sequence(value, undefined, () => (value.writeInt(0), value.writeString(cookie)));
    sequence(out, 0xa0, () =>
      sequence(out, undefined, () => (out.writeString(PAGING), out.writeBuffer(value.buffer, 4))),
    );
  });
  return out.buffer;
}

let server: Server;
afterEach(() => void server.close());

/** Gives the answers in order, to one request at a time. */
async function play(...answers: Answer[]) {
  server = createServer((socket) => {
    socket
      .on('error', () => undefined)
      .on('data', (request) => {
        const at = request[1]! < 0x80 ? 2 : 2 + (request[1]! & 0x7f);
        const [id, operation] = [request[at + 2]!, request[at + 3]];
        if (operation !== 0x42) socket.write(encode(id, operation === 0x60, answers.shift() ?? {}));
      });
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  return `ldap://127.0.0.1:${(server.address() as AddressInfo).port}`;
}

describe('an answer in pieces', () => {
  const options = { userDn: 'uid={username},dc=x', groupRoles: { 'cn=a': 'admin', 'cn=z': 'far' } };
  const groupSearch = { base: 'dc=x', filter: '(member={dn})' };
  const bound = {};
  const self = (attributes = {}) => ({ entries: { [USER]: attributes } });

  it('is read past an empty page', async () => {
    const url = await play(
      bound,
      self(),
      { entries: { 'cn=a': {} }, cookie: '1' },
      { cookie: '2' },
      { entries: { 'cn=z': {} }, cookie: '' },
    );
    expect(await (await site({ url, ...options, groupSearch })).who('bob')).toBe('bob admin far');
  });

  it('logs nobody in if a second user stands behind an empty page', async () => {
    const user = (dn: string) => ({ [dn]: { uid: ['bob'] } });
    const url = await play(
      { entries: user(USER), cookie: '1' },
      { cookie: '2' },
      { entries: user('cn=twin'), cookie: '' },
    );
    const userSearch = { base: 'dc=x', filter: '(uid={username})' };
    expect(await (await site({ url, userSearch })).who('bob')).toBe(401);
  });

  it('is read through every range of memberOf, and is an outage if one is missing', async () => {
    const first = self({ 'memberOf;range=0-0': ['cn=a'] });
    const rest = [
      self({ 'memberOf;range=1-2': ['cn=b', 'cn=c'] }),
      self({ 'memberOf;range=3-*': ['cn=z'] }),
    ];
    const url = await play(bound, first, ...rest, bound, first, self());
    const { who } = await site({ url, ...options, memberOf: true });
    expect([await who('bob'), await who('bob')]).toEqual(['bob admin far', 503]);
  });

  it('is an outage past 10 000 groups', async () => {
    const many = (length: number) =>
      self({ memberOf: ['cn=a', ...Array.from({ length: length - 1 }, (_, i) => `cn=${i}`)] });
    const url = await play(bound, many(10_000), bound, many(10_001));
    const { who, app } = await site({ url, ...options, memberOf: true }, { realmTimeout: 60_000 });
    expect([await who('bob'), await who('bob')]).toEqual(['bob admin', 503]);
    expect(app.logs.join()).toContain('limit of 10000 groups');
  });

  it.each([
    [{ code: 53, message: 'Account inactivated. Contact system administrator.' }, 401],
    [{ code: 19, message: 'Exceed password retry limit.' }, 401],
    [{ code: 53, message: 'operation restricted' }, 503],
    [{ code: 51 }, 503],
    [{ code: 8 }, 503],
  ])('takes the answer %j to a bind for %i', async (answer, status) => {
    const url = await play(answer);
    expect(await (await site({ url, userDn: options.userDn })).who('bob')).toBe(status);
  });
});
