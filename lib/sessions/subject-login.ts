import type { Login } from '../identity/login.js';
import type { OpenSession } from './open-session.js';

/** The login that a subject holds. A plain `Login` is one that lasts for a single request. */
export interface SubjectLogin extends Login {
  /** Under `runAs`, the logins to go back to. The real one is first. */
  readonly previous?: readonly Login[];
  /** Known by a remember-me token, not by credentials. */
  readonly isRemembered?: boolean;
  readonly session?: OpenSession;
  /** Set if `identify` has named a user after the request had a login: what this one is made of. */
  readonly combined?: {
    readonly own: SubjectLogin;
    readonly adopted: Login;
    readonly isOwnUser: boolean;
  };
  /** Made by `TestLogins`. It stands for a login through whichever realm a rule asks for. */
  readonly isForTest?: boolean;
}
