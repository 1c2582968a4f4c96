import { describe, expect, it } from '@jest/globals';
import { Controller, Injectable, Post } from '@nestjs/common';
import { CommandHandler, CqrsModule, EventBus, ofType, Saga } from '@nestjs/cqrs';
import { CurrentSubject, RequiresRoles, RequiresUser, SecurityManager } from 'nestjs-shiro';
import { concatMap } from 'rxjs';
import { ADAPTERS } from '../support/app.js';
import { shortLivedApps } from '../support/short-lived.js';
import { until } from '../transports/until.js';

const start = shortLivedApps();
const outcomes: string[] = [];
let queue: Promise<unknown>;

class PurgeAsked {
  constructor(readonly subject) {}
}

class Purge {
  constructor(readonly subject) {}
}

@Injectable()
class PurgeSagas {
  @Saga()
  purge = (events) =>
    events.pipe(
      ofType(PurgeAsked),
      concatMap(async ({ subject }) => (await queue, new Purge(subject))),
    );
}

@Injectable()
class Archive {
  @RequiresRoles('admin') async purge() {}
}

/** As the docs have it. */
@CommandHandler(Purge)
class PurgeHandler {
  constructor(
    private readonly security: SecurityManager,
    private readonly archive: Archive,
  ) {}

  async execute({ subject }: Purge) {
    const outcome = await this.security
      .runWith(subject, () => this.archive.purge())
      .then(
        () => 'passed',
        () => 'denied',
      );
    outcomes.push(`${subject.principal} ${outcome}`);
  }
}

@Controller()
class Purges {
  constructor(private readonly bus: EventBus) {}

  @Post('purge') @RequiresUser() purge(@CurrentSubject() subject) {
    this.bus.publish(new PurgeAsked(subject));
  }
}

const identify = ({ headers }) => JSON.parse(headers['x-user']);
const setup = (shiro = {}, providers: any[] = [PurgeSagas, PurgeHandler, Archive]) => ({
  imports: [CqrsModule.forRoot()],
  controllers: [Purges],
  providers,
  shiro: { identify, strict: true, ...shiro },
});

describe.each(ADAPTERS)('a saga that queues, on %s', (adapter) => {
  it('runs each command as its own user, by the recipe', async () => {
    const app = await start({ adapter, ...setup() });
    let release;
    queue = new Promise((resolve) => (release = resolve));
    outcomes.length = 0;
    for (const user of [
      { principal: 'admin', roles: ['admin'] },
      { principal: 'user', roles: [] },
      { principal: 'key', roles: ['admin'], limitTo: {} },
      { principal: 'second-admin', roles: ['admin'] },
    ])
      await app.send('/purge', { method: 'POST', headers: { 'x-user': JSON.stringify(user) } });
    release();
    await until(() => outcomes.length === 4);
    expect(outcomes.sort()).toEqual([
      'admin passed',
      'key denied',
      'second-admin passed',
      'user denied',
    ]);
  });
});

describe('start-up with a saga', () => {
  const hasNotice = async (...args: Parameters<typeof setup>) =>
    (await start(setup(...args))).logs.some((line) =>
      /Notice.*"saga-subject:PurgeSagas.purge"/.test(line),
    );

  it('gives a notice if anything goes by the current subject', async () => {
    expect([
      await hasNotice(),
      await hasNotice({ subjectContext: true }, [PurgeSagas]),
      await hasNotice({}, [PurgeSagas]),
    ]).toEqual([true, true, false]);
  });

  it("stops under strict: 'all'", async () => {
    await expect(start(setup({ strict: 'all' }))).rejects.toThrow('call runWith');
  });
});
