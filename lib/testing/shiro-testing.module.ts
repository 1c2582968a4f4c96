import { randomUUID } from 'node:crypto';
import { Global, Module } from '@nestjs/common';
import { isAuthenticated, type Login } from '../identity/login.js';
import { STATE, type Subject } from '../subject/subject.js';
import { TEST_IDENTIFY, type LoginSource } from '../logins/login-sources.js';

const HEADER = 'x-shiro-test-subject';

/** Sends requests as a subject. Only the login is skipped: chains, decorators and realms still decide. */
export class TestLogins {
  readonly #logins = new Map<string, Login>();

  /** The header holds a random key to the subject, so it means nothing to any other app. */
  headersFor(subject: Subject): Record<string, string> {
    const { login } = subject[STATE];
    if (!login) return {};
    const key = randomUUID();
    this.#logins.set(key, {
      ...login,
      provedBy: isAuthenticated(login) ? 'test' : login.provedBy,
      previous: undefined,
      joined: undefined,
      session: undefined,
      reread: async () => this.#logins.get(key),
    });
    return { [HEADER]: key };
  }

  /** @internal */
  readonly identify: LoginSource = ({ headers }) => this.#logins.get(String(headers[HEADER]));
}

/** Import it in a test's module, beside the app's own, to get `TestLogins`. */
@Global()
@Module({
  providers: [
    TestLogins,
    {
      provide: TEST_IDENTIFY,
      inject: [TestLogins],
      useFactory: (logins: TestLogins) => logins.identify,
    },
  ],
  exports: [TestLogins, TEST_IDENTIFY],
})
export class ShiroTestingModule {}
