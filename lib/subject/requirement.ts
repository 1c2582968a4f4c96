import { holdsRole, type Question } from '../authorization/questions.js';
import { ConfigurationError, quote } from '../errors.js';
import { after, type MaybePromise } from '../foundation/maybe-promise.js';
import type { AskedPermission } from '../permissions/known-permissions.js';
import { parseParts, type Parts } from '../permissions/parts.js';
import { PermissionTemplate, toLiteral } from '../permissions/template.js';
import {
  compilePlaceholder,
  splitPlaceholders,
  type Inputs,
  type PlaceholderScope,
} from './placeholders.js';
import { holdsOnRecords, type Outcome } from './record-requirement.js';
import type { SubjectState } from './subject-state.js';
import { deny, type Verdict } from './verdict.js';

/** What a built-in filter or a decorator asks of the subject. */
export type Requirement =
  | {
      readonly kind: 'authenticated' | 'user' | 'guest' | 'nobody';
      /** The argument of `@Permitted`, which needs a user and no more. */
      readonly permitted?: string;
    }
  | {
      readonly kind: 'permissions' | 'roles';
      readonly names: readonly string[];
      readonly needs: 'all' | 'any';
    };

export type Check = (subject: SubjectState, inputs: Inputs) => MaybePromise<Verdict>;

/** A check of a subject that has been identified. */
type Test = (subject: SubjectState, inputs: Inputs) => MaybePromise<Outcome>;

/** Does all the parsing, once. `reason` is what a denial reports. */
export function compileRequirement(
  requirement: Requirement,
  reason: string,
  scope: PlaceholderScope,
): Check {
  const test = compileTest(requirement, scope);
  const placeholders = (requirement.kind === 'permissions' ? requirement.names : [])
    .flatMap((permission) => splitPlaceholders(permission).names)
    .map((name) => ({ name, read: compilePlaceholder(name, scope) }));
  // A remembered user who must authenticate is asked to log in, as a guest is.
  const refuse = ({ login }: SubjectState, inputs: Inputs, why: Outcome): Verdict => {
    const empty = login && placeholders.find(({ read }) => toLiteral(read(login, inputs)) === '');
    const detail = empty ? `{${empty.name}} is missing or no exact id` : why;
    const whole = detail ? `${reason}, where ${detail}` : reason;
    return deny(requirement.kind === 'authenticated' ? undefined : login, whole);
  };

  return function check(subject, inputs): MaybePromise<Verdict> {
    const identifying = subject.isIdentified ? undefined : subject.identify();
    if (identifying) return identifying.then(() => check(subject, inputs));
    const passes = test(subject, inputs);
    if (passes === true) return true;
    return after(passes, (held) => held === true || refuse(subject, inputs, held));
  };
}

/** Throws the transport's exception unless `decide` lets the call pass. */
export function enforce(
  subject: SubjectState,
  decide: () => MaybePromise<Verdict>,
): MaybePromise<void> {
  return after(subject.translating(decide), (settled) => {
    if (settled !== true) throw subject.refuse(settled);
  });
}

function compileTest(requirement: Requirement, scope: PlaceholderScope): Test {
  switch (requirement.kind) {
    case 'authenticated':
      return ({ login }) => login !== undefined && !login.isRemembered;
    case 'user':
      return ({ login }) => login !== undefined;
    case 'guest':
      return ({ login }) => login === undefined;
    case 'nobody':
      return () => false;
  }
  const { kind, names, needs } = requirement;
  if (names.length === 0) throw new ConfigurationError(`It names no ${kind}. Name at least one.`);
  if (kind === 'roles') {
    const questions = names.map(toRole);
    return ({ grants }) => grants !== undefined && grants.holds(questions, needs);
  }
  const permissions = names.map((name) => compilePermission(name, scope));
  const written = permissions.map((permission) => permission.written);
  return (subject, inputs) => {
    const { login, grants, records } = subject;
    if (!login || !grants) return false;
    const filled: (AskedPermission | undefined)[] = [];
    for (const { fill } of permissions) filled.push(fill(subject, inputs));
    if (!records) return grants.holds(filled, needs);
    return holdsOnRecords(subject, { written, filled, needs });
  };
}

/** The parts of a requirement's permission, with a hole for each placeholder. */
export function writtenPartsOf(permission: string): Parts {
  if (!/[{}]/.test(permission)) return parseParts(permission);
  return new PermissionTemplate(splitPlaceholders(permission).texts).written;
}

function toRole(role: string): Question {
  if (typeof role !== 'string' || role.trim() === '') {
    throw new ConfigurationError('A role must be a non-empty string.');
  }
  if (/\{.*\}/.test(role)) {
    throw new ConfigurationError(
      `The role ${quote(role)} has a placeholder. Only permissions can.`,
    );
  }
  return holdsRole(role);
}

interface CompiledPermission {
  readonly written: Parts;
  /** For a subject that has a login. */
  readonly fill: (subject: SubjectState, inputs: Inputs) => AskedPermission | undefined;
}

function compilePermission(text: string, scope: PlaceholderScope): CompiledPermission {
  // First as it is written, so that an error quotes what the user wrote.
  const written = parseParts(text);
  // An index notes its answer to a permission that the app knows, and need not search again.
  if (!/[{}]/.test(text))
    return { written, fill: ({ authorizer }) => authorizer.permissions.get(text) ?? written };

  const { texts, names } = splitPlaceholders(text);
  const template = new PermissionTemplate(texts);
  const readers = names.map((name) => compilePlaceholder(name, scope));
  return {
    written: template.written,
    fill({ login }, inputs) {
      const values: unknown[] = [];
      for (const read of readers) values.push(read(login!, inputs));
      return template.fill(values);
    },
  };
}
