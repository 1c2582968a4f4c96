import type { ModularRealmAuthorizer } from '../../authorization/modular-realm-authorizer.js';
import type { ChainResolver } from '../../chains/chain-resolver.js';
import type { Reporter } from '../../foundation/reporter.js';
import type { LookupParts } from '../../logins/login-lookup.js';
import type { RecordTypes } from '../../records/record-types.js';
import type { HttpDenials } from './denials.js';
import type { ActionParts } from '../../logins/login-actions.js';
import type { LoginSource } from '../../logins/login-sources.js';

/** What all the requests of one app share. */
export interface HttpServices extends ActionParts, LookupParts {
  readonly authorizer: ModularRealmAuthorizer;
  readonly reporter: Reporter;
  readonly records: RecordTypes | undefined;
  /** A request keeps the rules that it began with, so replacing them is one step. */
  chains: ChainResolver;
  /** Each list is asked in order, until one source knows the caller. */
  readonly sources: Record<'request' | 'handshake', readonly LoginSource[]>;
  readonly denials: HttpDenials;
}
