import type { Type } from '@nestjs/common';
import type { Requirement } from '../subject/requirement.js';
import { inferredSourceOf } from './decoration-order.js';
import { replacedBy, sourceOf } from './generated-methods.js';

// A string, so that two loaded copies of this package read each other's marks.
const MARKS = 'nestjs-shiro:marks';
const ORIGIN = 'nestjs-shiro:origin';

/** One decorator. It is checked at start-up, where an error can name its place. */
export interface Mark {
  /** As it was written, such as `@RequiresRoles("admin")`. */
  readonly text: string;
  readonly requirement?: Requirement;
  /** Set in place of a requirement, by `@Public()` and `@AllowsLimitedLogins()`. */
  readonly allows?: 'everyone' | 'limited-logins';
  /** What is wrong with its arguments, if anything. */
  readonly problem?: string;
}

export interface RequirementMark extends Mark {
  readonly requirement: Requirement;
}

export interface Marks {
  /** The class's, then the method's. All of them must hold. */
  readonly requirements: readonly RequirementMark[];
  readonly isPublic: boolean;
  readonly allowsLimitedLogins: boolean;
}

/** Marks are kept by class and method name, where a decorator that wraps the method cannot lose them. */
export function addMark(mark: Mark, prototype: object, method?: string): void {
  const marks = [mark, ...ownMarks(prototype, method)];
  if (method === undefined) Reflect.defineMetadata(MARKS, marks, prototype);
  else Reflect.defineMetadata(MARKS, marks, prototype, method);
}

function ownMarks(prototype: object, method?: string): Mark[] {
  return (Reflect.getOwnMetadata(MARKS, prototype, method as string) as Mark[] | undefined) ?? [];
}

/** From the class itself up to its first ancestor. */
export function lineageOf(type: Type): object[] {
  const lineage: object[] = [];
  let prototype = type.prototype as object | null | undefined;
  while (prototype && Object.getPrototypeOf(prototype) !== null) {
    lineage.push(prototype);
    prototype = Object.getPrototypeOf(prototype) as object;
  }
  return lineage;
}

export function methodNamesOf(type: Type): string[] {
  const names = new Set(lineageOf(type).flatMap((each) => Object.getOwnPropertyNames(each)));
  return [...names].filter((name) => name !== 'constructor' && methodOf(type, name) !== undefined);
}

export type Method = (...args: unknown[]) => unknown;

/** Goes by descriptors, so that no getter runs. */
export function methodOf(type: Type, name: string): Method | undefined {
  const owner = lineageOf(type).find((prototype) => Object.hasOwn(prototype, name));
  const value: unknown = owner && Object.getOwnPropertyDescriptor(owner, name)?.value;
  return typeof value === 'function' ? (value as Method) : undefined;
}

/**
 * Requirements are inherited, and add up. A mark that allows is narrower: it speaks only for the code
 * that its author could see, so neither for an override nor against a subclass's requirement.
 */
export function marksOf(type: Type, method: string): Marks {
  const lineage = lineageOf(type);
  const owner = lineage.findIndex((prototype) => Object.hasOwn(prototype, method));
  const ofMethod = owner === -1 ? [] : writtenMarks(lineage[owner]!, method);
  const seen = [...ofMethod, ...lineage.slice(0, owner + 1).flatMap((each) => ownMarks(each))];
  const classes = ofMethod.some(isPublicMark) ? lineage.slice(0, owner) : lineage;
  return {
    requirements: [
      ...classes.toReversed().flatMap((each) => ownMarks(each).filter(isRequirement)),
      ...methodRequirementsOf(type, method),
    ],
    isPublic: seen.some(isPublicMark),
    allowsLimitedLogins: seen.some(({ allows }) => allows === 'limited-logins'),
  };
}

export function methodRequirementsOf(type: Type, method: string): RequirementMark[] {
  const marks = lineageOf(type)
    .toReversed()
    .flatMap((prototype) => marksAt(prototype, method));
  return [...new Set(marks)].filter(isRequirement);
}

/** Where a function was written. That travels with it when a mixin copies it to another class. */
export interface Origin {
  readonly type: Type;
  readonly name: string;
}

export function originOf(method: Method | undefined): Origin | undefined {
  return method && (Reflect.getOwnMetadata(ORIGIN, method) as Origin | undefined);
}

/** A function that wraps another has that one's metadata, and keeps its origin. */
export function noteOrigin(method: Method, origin: Origin): Origin {
  if (!originOf(method)) Reflect.defineMetadata(ORIGIN, origin, method);
  return originOf(method)!;
}

function marksAt(prototype: object, method: string): Mark[] {
  const replaced = replacedBy(prototype, method);
  const taken = [replaced, inferredSourceOf(prototype, method)].flatMap((source) =>
    source === undefined ? [] : ownMarks(prototype, source).filter(isRequirement),
  );
  return [...writtenMarks(prototype, method), ...carriedMarks(prototype, method), ...taken];
}

/** A requirement is on the function too, which is all that a mixin copies to another class. */
function carriedMarks(prototype: object, method: string): Mark[] {
  const value: unknown = Object.getOwnPropertyDescriptor(prototype, method)?.value;
  if (typeof value !== 'function') return [];
  const { type, name = '' } = originOf(value as Method) ?? {};
  const isCopy = type && type.prototype !== prototype && !(prototype instanceof type);
  // On a class that is no controller, the class's requirement is in the function too.
  if (isCopy && !Reflect.hasMetadata('__controller__', type))
    return [...marksOf(type, name).requirements, ...ownMarks(value).filter(isRequirement)];
  return ownMarks(value).filter(isRequirement);
}

/** Those on the method, and those on the one that it was generated from. */
function writtenMarks(prototype: object, method: string): Mark[] {
  const source = sourceOf(prototype, method);
  const own = ownMarks(prototype, method);
  return source === undefined ? own : [...own, ...ownMarks(prototype, source)];
}

/** The methods that a decorator has generated from this one, or put in its place. */
export function generatedFrom(type: Type, method: string): string[] {
  return lineageOf(type).flatMap((prototype) =>
    Object.getOwnPropertyNames(prototype).filter(
      (name) => sourceOf(prototype, name) === method || replacedBy(prototype, name) === method,
    ),
  );
}

export function classRequirementsOf(type: Type): RequirementMark[] {
  return lineageOf(type).flatMap((prototype) => ownMarks(prototype).filter(isRequirement));
}

/** A quick way to pass over the many classes that have no mark. */
export function hasRequirements(type: Type): boolean {
  return lineageOf(type).some(
    (prototype) =>
      ownMarks(prototype).some(isRequirement) ||
      Object.getOwnPropertyNames(prototype).some((name) =>
        marksAt(prototype, name).some(isRequirement),
      ),
  );
}

function isRequirement(mark: Mark): mark is RequirementMark {
  return mark.requirement !== undefined;
}

function isPublicMark(mark: Mark): boolean {
  return mark.allows === 'everyone';
}
