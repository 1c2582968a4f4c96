import { holdsRole, type Question } from '../authorization/questions.js';
import { ConfigurationError, quote } from '../errors.js';
import { after, type MaybePromise } from '../foundation/maybe-promise.js';
import { AUTHENTICATES } from '../identity/login.js';
import { KnownPermission, type AskedPermission } from '../permissions/known-permissions.js';
import { parseParts, type Parts } from '../permissions/parts.js';
import { showParts } from '../permissions/permission.js';
import { hasHole, PermissionTemplate, toLiteral } from '../permissions/template.js';
import {
  checkFactor,
  checkFactorRequirement,
  type FactorRequirement,
} from './factor-requirement.js';
import {
  compilePlaceholder,
  isOfLogin,
  splitPlaceholders,
  type Inputs,
  type PlaceholderScope,
} from './placeholders.js';
import { holdsOnRecords, type Outcome, type RequiredPermission } from './record-requirement.js';
import { recordIdIn } from './subject-records.js';
import type { SubjectState } from './subject-state.js';
import { deny, type Verdict } from './verdict.js';

/** What a built-in filter or a decorator asks of the subject. */
export type Requirement = FactorRequirement | SubjectRequirement;

type SubjectRequirement =
  | {
      readonly kind: 'authenticated' | 'user' | 'guest' | 'nobody';
      /** The argument of `@Permitted`, which needs a user, or a guest who has a grant for it. */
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
  if (requirement.kind === 'factor') {
    checkFactorRequirement(requirement);
    return (subject) =>
      after(subject.identify(), () => checkFactor(subject.login, requirement, reason));
  }
  const written = requirement.kind === 'permissions' ? requirement.names : [];
  const permissions = written.map((name) => compilePermission(name, scope));
  const test = compileTest(requirement, permissions);
  const placeholders = written
    .flatMap((permission) => splitPlaceholders(permission).names)
    .map((name) => ({ name, read: compilePlaceholder(name, scope) }));
  // A remembered user who must authenticate is asked to log in, as a guest is.
  const refuse = (subject: SubjectState, inputs: Inputs, why: Outcome): Verdict => {
    const { login, grants } = subject;
    const empty = login && placeholders.find(({ read }) => toLiteral(read(subject, inputs)) === '');
    const detail = empty ? `{${empty.name}} is missing or no exact id` : why;
    const whole = detail ? `${reason}, where ${detail}` : reason;
    const asked =
      grants && subject.records ? permissions.map(({ fill }) => fill(subject, inputs)) : [];
    const parts = asked.map((each) => (each instanceof KnownPermission ? each.parts : each));
    return deny(
      requirement.kind === 'authenticated' ? undefined : login,
      whole,
      recordIdIn(subject, parts),
    );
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

function compileTest(
  requirement: SubjectRequirement,
  permissions: readonly CompiledPermission[],
): Test {
  switch (requirement.kind) {
    case 'authenticated':
      return ({ login }) => login !== undefined && AUTHENTICATES[login.provedBy];
    case 'user': {
      const { permitted } = requirement;
      if (permitted === undefined) return ({ login }) => login !== undefined;
      return ({ login, grants, records }) =>
        login !== undefined || (!!grants && records!.ruleFor(permitted).isGrantedTo(grants));
    }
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
  return (subject, inputs) => {
    const { grants, records } = subject;
    if (!grants) return false;
    if (records) return holdsOnRecords(subject, inputs, permissions, needs);
    const questions: Question[] = [];
    for (const { ask } of permissions) questions.push(ask(subject, inputs));
    return grants.holds(questions, needs);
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

interface CompiledPermission extends RequiredPermission {
  /** For an app with no record types, which need not see the parts. */
  readonly ask: (subject: SubjectState, inputs: Inputs) => Question;
}

function compilePermission(text: string, scope: PlaceholderScope): CompiledPermission {
  // First as it is written, so that an error quotes what the user wrote.
  const parts = parseParts(text);
  if (!/[{}]/.test(text)) {
    // An index notes its answer to a permission that the app knows, and need not search again.
    const known = ({ authorizer }: SubjectState): AskedPermission =>
      authorizer.permissions.get(text) ?? parts;
    return { written: parts, mayNameType: false, fill: known, isAbsent: () => false, ask: known };
  }

  const { texts, names } = splitPlaceholders(text);
  const template = new PermissionTemplate(texts);
  const { written } = template;
  const readers = names.map((name) => compilePlaceholder(name, scope));
  // What implies "doc:read" implies "doc:read:7" too, and needs no search for the 7.
  const prefix = showParts(written.slice(0, written.findIndex(hasHole)));
  return {
    written,
    mayNameType: written.slice(0, -2).some(hasHole) && !isOfLogin(names[0]!),
    fill: (subject, inputs) => template.fill(readers.map((read) => read(subject, inputs))),
    isAbsent: (subject, inputs, place) =>
      template.fillWith(readers.map((read) => (read(subject, inputs) == null ? '' : '?')))[
        place
      ] === '',
    ask(subject, inputs) {
      const values: unknown[] = [];
      for (const read of readers) values.push(read(subject, inputs));
      const literals = template.toLiterals(values);
      if (!literals) return undefined;
      const wide = prefix === '' ? undefined : subject.authorizer.permissions.get(prefix);
      return (grants) =>
        (wide !== undefined && grants.holds(wide)) || grants.holds(template.fillWith(literals));
    },
  };
}
