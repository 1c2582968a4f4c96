// A plain URL takes a plan that was made at start-up. It must be the one that any other URL would get.
import { describe, expect, it } from '@jest/globals';
import { All, Controller, Get, Post } from '@nestjs/common';
import fc from 'fast-check';
import { RequiresRoles } from 'nestjs-shiro';
import { ADAPTERS } from '../support/app.js';
import { shortLivedApps } from '../support/short-lived.js';
import { recorders } from './recorder.js';

const start = shortLivedApps();

@Controller()
class Routes {
  @Get('a/b') fixed() {}
  @Get(['a/:id/c', 'b/:id']) several() {}
  @Get(['c/:id', 'C/:id']) inTwoCases() {}
  @Post('a/:id') @RequiresRoles('nobody') decorated() {}
  @All('d/*') wildcard() {}
  @All(':x/:y/:z/:w') parameters() {}
}

const segment = fc.constantFrom('a', 'b', 'c', 'C', 'd', '*', '*', '**', '?', 'x.js', '*.js');
const rule = fc.record({
  methods: fc.constantFrom('', '', 'GET ', 'POST,PUT '),
  segments: fc.array(segment, { minLength: 1, maxLength: 3 }),
  end: fc.constantFrom('', '', '/', '/**'),
  filter: fc.constantFrom('one', 'two', 'one, two', 'noSessionCreation', 'anon'),
});
const PATHS = [
  '/a/b',
  '/a/b/c',
  '/a/x.js/c',
  '/b/c',
  '/b/C',
  '/c/a',
  '/C/a',
  '/d/a',
  '/d/a/x.js',
  '/a/b/c/d',
];

describe.each(ADAPTERS)('on %s', (adapter) => {
  it('a plan that is made ahead decides as one that is made for the request', async () => {
    const { filters, take } = recorders('one', 'two');
    const app = await start({
      adapter,
      controllers: [Routes],
      shiro: { filters, identify: () => 'ann' },
    });
    const outcome = async (target: string, method: string) => [
      await app.status(target, { method }),
      take().map(({ name, args }) => `${name}[${args}]`),
    ];
    const seen = new Set<string>();
    for (const rules of fc.sample(fc.array(rule, { maxLength: 5 }), { seed: 22, numRuns: 60 })) {
      const chains = rules.map(({ methods, segments, end, filter }, place) => [
        `${methods}/${segments.join('/')}${end}`,
        filter.replace(/one|two/g, `$&[${place}]`),
      ]);
      await app.security.replaceChains(chains as [string, string][]);
      for (const path of PATHS) {
        for (const method of ['GET', 'HEAD', 'POST']) {
          // The absolute form means the same, and is never taken for a plain URL.
          const general = await outcome(`http://example.test${path}`, method);
          expect([chains, method, path, await outcome(path, method)]).toEqual([
            chains,
            method,
            path,
            general,
          ]);
          seen.add(JSON.stringify(general));
        }
      }
    }
    expect(seen.size).toBeGreaterThan(20);
  });

  it("keeps to the limit of segments on a wildcard's plain URLs", async () => {
    const app = await start({
      adapter,
      controllers: [Routes],
      shiro: { chains: { '/**': 'anon' } },
    });
    const deep = (count: number) => app.status(`/d${'/x'.repeat(count - 1)}`);
    expect([await deep(255), await deep(256), await deep(257)]).toEqual([200, 200, 400]);
  });
});
