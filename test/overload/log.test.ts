import { afterEach, describe, expect, it, jest } from '@jest/globals';
import { limitLog } from '../../lib/overload/limited-log.js';
import { API, startSite } from '../sessions/site.js';
import { ADAPTERS } from '../support/app.js';
import { closingAfterEach } from '../support/short-lived.js';

afterEach(() => void jest.useRealTimers());

describe.each(ADAPTERS)('the log, on %s', (adapter) => {
  const start = closingAfterEach(startSite);

  it('takes few lines for many failures and denials, each of which is an event', async () => {
    const failing = { name: 'db', getAuthenticationInfo: () => Promise.reject(new Error('down')) };
    const site = await start(adapter, { realms: [failing] });
    // The log's window must not end during the test.
    const real = setTimeout;
    const timers = jest
      .spyOn(globalThis, 'setTimeout')
      .mockImplementation(((run, ms) => real(run, ms === 10_000 ? 1e6 : ms)) as any);
    site.logs.length = 0;
    for (let n = 0; n < 15; n++) expect(await site.status('/basic', { basic: 'a:b' })).toBe(503);
    for (let n = 0; n < 120; n++) await site.send(`/filtered/${n}`, { headers: API });
    timers.mockRestore();
    const lines = (level: string) => site.logs.filter((line) => line.startsWith(level)).length;
    const events = (type: string) => site.events.filter((event) => event.type === type).length;
    expect([lines('error'), lines('debug')]).toEqual([10, 100]);
    expect([events('realm-failure'), events('denial')]).toEqual([15, 120]);
  });
});

describe('a limited log', () => {
  function open() {
    jest.useFakeTimers();
    const lines: string[] = [];
    const write = (line: string) => void lines.push(line);
    return { lines, log: limitLog({ debug: write, log: write, warn: write, error: write }) };
  }

  it('tells how many lines it left out, and then writes again', () => {
    const { lines, log } = open();
    for (let n = 0; n < 1000; n++) log.warn(`A login from "name${n}" got 503.`);
    expect(lines).toHaveLength(30);
    jest.advanceTimersByTime(10_000);
    log.warn('A login from "last" got 503.');
    expect(lines.slice(30)).toEqual([
      'A login from "name999" got 503. (The last of 970 such lines that were left out of the log.)',
      'A login from "last" got 503.',
    ]);
  });

  it("does not let one realm's failures hide another's, or another kind of line", () => {
    const { lines, log } = open();
    for (let n = 0; n < 100; n++) log.error(`The realm "db" failed: "${n}"`);
    log.error('The realm "ldap" failed: "0"');
    log.error('The session store failed: "0"');
    expect(lines.slice(30)).toEqual([
      'The realm "ldap" failed: "0"',
      'The session store failed: "0"',
    ]);
  });

  it('stays limited if every line is of a new kind', () => {
    const { lines, log } = open();
    for (let n = 0; n < 5000; n++)
      log.warn(String(n).replace(/\d/g, (digit) => 'abcdefghij'[digit]));
    expect(lines).toHaveLength(130);
  });
});
