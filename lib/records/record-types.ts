import { LRUCache } from 'lru-cache';
import type { Revocations } from '../authorization/revocations.js';
import type { SubjectGrants } from '../authorization/subject-grants.js';
import type { TypeFields } from '../conditions/rule-tree.js';
import { ConfigurationError, quote } from '../errors.js';
import { actionsOf, type FieldUse } from '../fields/guarded-type.js';
import { bareName } from '../foundation/bare-name.js';
import { didYouMean } from '../foundation/did-you-mean.js';
import { attempt } from '../foundation/maybe-promise.js';
import { describeValue } from '../foundation/option-checks.js';
import type { Reporter } from '../foundation/reporter.js';
import { isWildcard, valuesOf, type Parts } from '../permissions/parts.js';
import type { PermissionIndex } from '../permissions/permission-index.js';
import { partsOf, type Permission } from '../permissions/permission.js';
import { paced, type Steps } from '../realms/pacer.js';
import type { LargeLoops } from '../related/list-lookup.js';
import {
  compileType,
  fold,
  hasId,
  type CompiledType,
  type DeclaredType,
  type NamedCondition,
  type TypeSettings,
} from './compile-type.js';
import { linkTypes } from './link-types.js';
import { RecordRule, timeToRead } from './record-rule.js';
import { warningOnce, type WarnOnce } from './warn-once.js';

export interface RecordSettings extends TypeSettings {
  readonly realmTimeout: number;
  readonly reporter: Reporter;
  readonly revocations: Revocations;
}

const MAX_RULES = 1000;
const MAX_WARNINGS = 1000;
/** These are counted apart, since a realm can give any number of odd grants. */
const MAX_GRANT_WARNINGS = 100;
const LARGE_LOOPS = { max: 10_000, ttl: 60_000 };

/** One app's record types. */
export class RecordTypes {
  private compiled: readonly CompiledType[] | undefined;
  private declared: readonly DeclaredType[] = [];
  private largeLoops: LRUCache<string, true> | undefined;
  private readonly rules = new Map<string, RecordRule>();
  private readonly inspected = new WeakSet<PermissionIndex>();
  private readonly warnOfGrant: WarnOnce;
  readonly warn: WarnOnce;
  /** Cached handlers that have been seen to call `permittedRecords`. */
  readonly askingHandlers = new WeakSet<object>();

  /** The instances come late, since Nest builds them. */
  constructor(
    private readonly instances: () => readonly object[],
    readonly settings: RecordSettings,
  ) {
    this.warn = warningOnce(settings.reporter.log, MAX_WARNINGS);
    this.warnOfGrant = warningOnce(settings.reporter.log, MAX_GRANT_WARNINGS);
  }

  /** Throws for a type that cannot work. */
  list(): readonly CompiledType[] {
    return (this.compiled ??= this.compile());
  }

  /** With the join tables, which have no permissions. */
  listAll(): readonly DeclaredType[] {
    this.list();
    return this.declared;
  }

  /** Throws for a source that does not fit its type. */
  openSources(): void {
    for (const type of this.listAll()) if (type.hasSource) void type.table;
  }

  largeLoopsOf(user: string): LargeLoops {
    const known = (this.largeLoops ??= new LRUCache(LARGE_LOOPS));
    return {
      has: (permission) => known.has(`${permission} ${user}`),
      add: (permission) => void known.set(`${permission} ${user}`, true),
    };
  }

  /** At the end of start-up, since `onModuleInit` may have added a limit. One added later throws. */
  seal(): void {
    this.compiled = undefined;
    this.rules.clear();
    this.openSources();
    for (const instance of this.instances()) {
      const { scopes, limits, guardedFields } = instance as Record<string, unknown>;
      [scopes, limits, guardedFields].forEach((each) => Object.preventExtensions(each));
    }
  }

  /** The type that a permission begins with. */
  typeOf(parts: Parts): CompiledType | undefined {
    return this.list().find((type) =>
      type.path.every((name, place) =>
        valuesOf(parts[place] ?? []).some((value) => fold(value, type) === name),
      ),
    );
  }

  /** For a permission that begins with another spelling of a type, as `Docs:edit:7`: the same with its name. */
  respell(parts: Parts): Parts | undefined {
    for (let length = 1; length < parts.length; length++) {
      const name = bareName(parts.slice(0, length).join(':'));
      const type = this.list().find(({ bareNames }) => bareNames.has(name));
      if (type) return [...type.path, ...parts.slice(length)];
    }
    return undefined;
  }

  /** For a type and an action, such as `doc:edit`. */
  ruleFor(permission: Permission): RecordRule {
    const key = typeof permission === 'string' ? permission : JSON.stringify(partsOf(permission));
    return this.rules.get(key) ?? this.keep(key, this.createRule(permission));
  }

  /** For a `permits`, whose action may be a client's text, and so is never parsed. */
  ruleOf(type: CompiledType, action: string): RecordRule {
    // A plain word shares its rule with `ruleFor`, so that a user's grants are read once for both.
    const key = `${type.name}${/^\w+$/.test(action) ? ':' : '\0'}${action}`;
    return this.rules.get(key) ?? this.keep(key, new RecordRule(type, [...type.path, action]));
  }

  /** For the actions that the type's guarded fields need. */
  fieldRulesOf(type: CompiledType, ...uses: FieldUse[]): RecordRule[] {
    return actionsOf(type.guardedFields, ...uses).map((action) => this.ruleOf(type, action));
  }

  /** A grant for a scope that does not exist denies, with nothing else to show why. */
  warnOfUnknownScopes(subject: SubjectGrants): void {
    // Nothing waits for a warning, and a logger that throws must not end the process.
    void attempt(
      () => paced(this.inspectAll(subject)),
      () => undefined,
    );
  }

  /** A value that its field cannot hold matches no record, with nothing else to show why. */
  warnOfMismatch(type: TypeFields, named: NamedCondition, field: string, value: unknown): void {
    const kind = `the ${type.fields.get(field)} field ${quote(field)}`;
    if (named.isTenant && value === undefined) {
      this.warn(
        `A subject with no tenant has asked for a ${quote(type.name)}, and so gets none.`,
        () => 'Give the login a tenant, as with subjectFor(principal, { tenant }).',
      );
    } else if (named.isTenant) {
      this.warn(
        `${named.source} is ${kind}, and a subject's tenant is no such value, so it gets no record.`,
        () =>
          `The tenant was ${quote(value as string)}. Have the "tenant" option give the id that the field holds, or set "tenantField" to false and look the id up in a limit on "*".`,
      );
    } else if (value !== undefined && value !== null) {
      this.warn(
        `${named.source} gave a value that ${kind} cannot hold, so it matches no record.`,
        () => `It was ${describeValue(value)}. Correct the value, or the type in "fields".`,
      );
    }
  }

  private compile(): readonly CompiledType[] {
    const declared = this.instances().map((each, place) =>
      compileType(each, `records[${place}]`, this.settings),
    );
    checkDistinctNames(declared, this.settings);
    linkTypes(declared);
    this.declared = declared;
    return declared.filter(hasId);
  }

  private keep(key: string, rule: RecordRule): RecordRule {
    if (this.rules.size === MAX_RULES) this.rules.clear();
    this.rules.set(key, rule);
    return rule;
  }

  private *inspectAll(subject: SubjectGrants): Steps<void> {
    for (const { index } of subject.loadedGrants().flatMap(({ sources }) => sources)) {
      if (this.inspected.has(index)) continue;
      this.inspected.add(index);
      for (const type of this.list()) yield* this.inspect(index, type);
    }
  }

  private *inspect(index: PermissionIndex, type: CompiledType): Steps<void> {
    for (const grant of index.grants(type.path)) {
      yield timeToRead(grant);
      const [, ids = '*', scopes = '*'] = index.behind(type.path, grant) ?? [];
      for (const name of isWildcard(scopes) ? [] : valuesOf(scopes)) {
        if (type.scopes.has(fold(name, type))) continue;
        this.warnOfGrant(
          `A grant names the scope ${quote(name)}, which ${quote(type.name)} lacks, and so gives no record.`,
          () => didYouMean(name, [...type.scopes.keys()]),
        );
      }
      for (const id of type.idType === 'string' ? [] : valuesOf(ids)) {
        if (!type.scopes.has(fold(id, type))) continue;
        this.warnOfGrant(
          `A grant has the scope ${quote(id)} in the place of the id, and so gives no record.`,
          () => `Write it as in "${type.name}:read:*:${id}".`,
        );
      }
    }
  }

  private createRule(permission: Permission): RecordRule {
    const parts = partsOf(permission) ?? [];
    const text = quote(String(permission));
    const type = this.typeOf(parts);
    if (!type) {
      if (this.declared.some(({ name }) => name === parts.slice(0, -1).join(':')))
        throw new ConfigurationError(
          `${text} is of a type with no id. Give the type an "idField".`,
        );
      const names = this.list().map(({ name }) => name);
      const hint = didYouMean(parts.slice(0, -1).join(':'), names);
      throw new ConfigurationError(`${text} begins with no type in "records". ${hint}`);
    }
    const isOneAction = parts.length === type.path.length + 1 && parts.every(isOneValue);
    if (isOneAction) return new RecordRule(type, parts);
    throw new ConfigurationError(
      `${text} must be the type and one action, such as "${type.name}:read", with no id or placeholder.`,
    );
  }
}

export function noRecordsError(): ConfigurationError {
  return new ConfigurationError('There is no record type. Add one to the option "records".');
}

function isOneValue(part: Parts[number]): boolean {
  return typeof part === 'string' && !/[{}]/.test(part);
}

/** With "doc" and "doc:page", there is no telling whether "page" is an action. */
function checkDistinctNames(types: readonly DeclaredType[], settings: TypeSettings): void {
  const prefixOf = ({ name }: DeclaredType): string => `${fold(name, settings)}:`;
  for (const type of types) {
    const other = types.find((each) => each !== type && prefixOf(each).startsWith(prefixOf(type)));
    if (!other) continue;
    throw new ConfigurationError(
      `The record types ${quote(type.name)} and ${quote(other.name)} would read the same permissions. Rename one.`,
    );
  }
}
