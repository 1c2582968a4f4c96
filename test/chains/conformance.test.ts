import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import { All, Controller } from '@nestjs/common';
import { InMemoryRealm } from 'nestjs-shiro';
import { ADAPTERS, startApp, type TestApp } from '../support/app.js';
import { readConformance } from '../support/conformance.js';
import { recorders } from './recorder.js';

const PATHS = readConformance('paths');
const CHAINS = readConformance('chains');
const APPS = readConformance('apps');
const CHEAP = { argon2: { memoryCost: 8, timeCost: 1 } };
const OUTCOMES = { 200: 'allowed', 401: 'unauthenticated', 403: 'forbidden' };

@Controller()
class CatchAllController {
  @All('*')
  answer() {
    return 'ran';
  }
}

function controllerFor(paths: string[]) {
  @Controller()
  class ListedController {
    @All([...new Set(paths)])
    answer() {
      return 'ran';
    }
  }
  return ListedController;
}

describe.each(ADAPTERS)("Shiro's answers, on %s", (adapter) => {
  const names = CHAINS.flatMap(({ filters }) => filters.map(({ name }) => name));
  const { filters, take } = recorders('rule', 'fallback', ...names);
  let app: TestApp;
  beforeAll(async () => {
    app = await startApp({ adapter, shiro: { filters } });
  });
  afterAll(() => app.close());

  it('matches each pattern against each path', async () => {
    const wrong: unknown[] = [];
    for (const line of PATHS) {
      await app.security.replaceChains([
        [line.pattern, 'rule'],
        ['/**', 'fallback'],
      ]);
      await app.send(encodeURI(line.path), { method: 'POST' });
      // A rule that matches but for case runs too. Only a true match ends the search.
      const last = take().at(-1)?.name;
      if (last !== (line.matches ? 'rule' : 'fallback')) wrong.push(line);
    }
    expect(wrong).toEqual([]);
  });

  it('reads each chain definition', async () => {
    for (const line of CHAINS) {
      await app.security.replaceChains({ '/**': line.definition });
      await app.send('/');
      expect({ definition: line.definition, filters: take() }).toEqual(line);
    }
  });

  describe.each([
    ['behind a catch-all controller', () => ({ controllers: [CatchAllController] })],
    ['behind a route for each path', (paths) => ({ controllers: [controllerFor(paths)] })],
    ['at the gate', () => ({ prepare: (each) => each.use((_, response) => response.end('ran')) })],
  ])('decided %s', (place, answering) => {
    it.each(APPS.map((line, index) => [index + 1, line]))(
      'gives each request to app %i its outcome',
      async (_, { users, roles, chains, requests }) => {
        const paths = requests.map(({ path }) => path);
        const served = await startApp({
          adapter,
          ...answering(paths),
          shiro: {
            realms: [new InMemoryRealm({ users, roles })],
            // `defaultAccess` closes only a controller's route that no rule matches.
            chains:
              place === 'at the gate' ? { ...chains, '/**': chains['/**'] ?? 'noAccess' } : chains,
            passwords: CHEAP,
            throttle: false,
          },
        });
        try {
          const answered: unknown[] = [];
          for (const request of requests) {
            const status = await served.status(request.path, request);
            answered.push({ ...request, outcome: OUTCOMES[status] ?? status });
          }
          expect(answered).toEqual(requests);
        } finally {
          await served.close();
        }
      },
    );
  });
});
