export type { Access } from './audit/access-grid.js';
export { AccessMap, type AccessMapOptions } from './audit/access-map.js';
export type { AccessEntry, AccessReport } from './audit/access-report.js';
export type { Explanation, GrantOrigin } from './authorization/explanation.js';
export type { GrantSnapshot } from './authorization/listing.js';
export { ModularRealmAuthorizer } from './authorization/modular-realm-authorizer.js';
export type { AuthorizationStrategy, RealmVote } from './authorization/strategies.js';
export type { Catalogue } from './catalogue/catalogue.js';
export type { GrantProblem } from './catalogue/check-grant.js';
export type { Asked, Condition, RelatedCondition } from './conditions/condition.js';
export type { RecordSource } from './conditions/rule-tree.js';
export { CurrentSubject } from './decorators/current-subject.decorator.js';
export { AccessDeniedException, UnauthenticatedException } from './decorators/denial-exceptions.js';
export { Permitted } from './decorators/permitted.decorator.js';
export {
  AllowsLimitedLogins,
  Logical,
  Public,
  RequiresAuthentication,
  RequiresFactor,
  RequiresGuest,
  RequiresPermissions,
  RequiresRoles,
  RequiresUser,
} from './decorators/requirements.decorator.js';
export { SocketSubjects } from './enforcement/socket-subjects.js';
export {
  AuthenticationError,
  ConfigurationError,
  LimitExceededError,
  ShiroError,
  UnavailableError,
  type LoginFailureReason,
} from './errors.js';
export type { Filter, FilterContext } from './filters/filter.js';
export type { SecurityEvent } from './foundation/reporter.js';
export type { Principal, PrincipalCollection } from './identity/principals.js';
export type { Session } from './identity/session.js';
export type { Identified } from './logins/adopted-identity.js';
export type {
  ShiroAsyncOptions,
  ShiroOptions,
  ShiroOptionsFactory,
} from './options/shiro-options.js';
export { PasswordService, type PasswordOptions } from './passwords/password-service.js';
export * from './permissions/index.js';
export {
  ApiKeyRealm,
  type ApiKeyInfo,
  type ApiKeyRealmOptions,
  type OwnedKeyInfo,
} from './realms/api-key-realm.js';
export { InMemoryRealm, type InMemoryRealmOptions } from './realms/in-memory-realm.js';
export type {
  AuthenticationInfo,
  AuthorizationInfo,
  LimitTo,
  PasswordUpgrade,
  Realm,
} from './realms/realm.js';
export { SqlRealm, type SqlRealmOptions } from './realms/sql-realm.js';
export { BearerToken, UsernamePasswordToken, type AuthenticationToken } from './realms/tokens.js';
export type { RecordExplanation } from './records/explain-record.js';
export { PermittedRecords, type FieldAccess } from './records/permitted-records.js';
export type { SessionPage, SessionSummary } from './sessions/session-directory.js';
export type {
  SessionChanges,
  SessionStore,
  StoredPage,
  StoredPageQuery,
  StoredSession,
} from './sessions/session-store.js';
export { ShiroModule } from './shiro.module.js';
export { createApiKey } from './subject/create-api-key.js';
export type { SessionToken } from './subject/login-changes.js';
export type { RecordType } from './subject/record-type.js';
export { SecurityManager, type ChainDefinitions } from './subject/security-manager.js';
export { Subject } from './subject/subject.js';
export { LoginFailedException } from './transports/exceptions.js';
