// Fails 75 000 logins in one request, and answers with how the heap has grown.
import { Controller, Get } from '@nestjs/common';
import { CurrentSubject, Public, UsernamePasswordToken } from 'nestjs-shiro';
import { heapAfterGc } from '../../bench/measure.js';
import { startApp } from '../support/app.js';
import { reportPort } from '../support/spawn-fixture.js';

@Controller()
class Guesses {
  @Get()
  @Public()
  async guess(@CurrentSubject() subject) {
    const statusOf = (name: string) =>
      subject.login(new UsernamePasswordToken(name, 'wrong')).catch((error) => error.getStatus());
    const before = heapAfterGc();
    const grownBy = async (from: number, to: number) => {
      for (let name = from; name < to; name++) await statusOf(String(name).padEnd(1000, 'x'));
      app.logs.length = 0;
      return heapAfterGc() - before;
    };
    await statusOf('first');
    const [whenFull, later] = [await grownBy(0, 50_000), await grownBy(50_000, 75_000)];
    await statusOf('last');
    return { whenFull, later, statuses: [await statusOf('first'), await statusOf('last')] };
  }
}

const app = await startApp({
  adapter: 'fastify',
  controllers: [Guesses],
  shiro: {
    // One round of MD5, so that a wrong password takes no time.
    passwords: { legacyDigest: { algorithm: 'MD5' } },
    realms: [{ getAuthenticationInfo: () => ({ principal: 'a', credentials: '0'.repeat(32) }) }],
    throttle: { maxFailures: 1 },
  },
});
reportPort(app.port);
