import type { Type } from '@nestjs/common';
import { ConfigurationError } from '../errors.js';
import type { PermissionString } from '../permissions/vocabulary.js';
import { readFactorArguments } from '../subject/factor-requirement.js';
import { noteDecoration } from './decoration-order.js';
import { attachFirst, HandlerGuard } from './handler.guard.js';
import { addMark, type Mark, type Method } from './marks.js';
import { protectClass, protectMethod } from './protected-methods.js';

/** Whether all of a decorator's list is needed, or any one of it. */
export enum Logical {
  AND = 'Logical.AND',
  OR = 'Logical.OR',
}

export type AccessDecorator = ClassDecorator & MethodDecorator;

/** Needs all of the permissions. `{id}` in one is filled from the request. */
export function RequiresPermissions(...permissions: PermissionString[]): AccessDecorator;
export function RequiresPermissions(
  permissions: readonly PermissionString[],
  logical?: Logical,
): AccessDecorator;
export function RequiresPermissions(...args: unknown[]): AccessDecorator {
  return decorator(listMark('RequiresPermissions', 'permissions', args));
}

/** Needs all of the roles. */
export function RequiresRoles(...roles: string[]): AccessDecorator;
export function RequiresRoles(roles: readonly string[], logical?: Logical): AccessDecorator;
export function RequiresRoles(...args: unknown[]): AccessDecorator {
  return decorator(listMark('RequiresRoles', 'roles', args));
}

/** Needs a login with credentials. Being remembered is not enough. */
export function RequiresAuthentication(...none: []): AccessDecorator {
  return decorator(plainMark('RequiresAuthentication', 'authenticated', none));
}

/** Needs a proof of this factor, or of any one in a list. With `within`, at most that many milliseconds old. */
export function RequiresFactor(
  factor: string | readonly string[],
  options?: { within?: number },
): AccessDecorator;
export function RequiresFactor(...args: unknown[]): AccessDecorator {
  refuseBareUse('RequiresFactor', args);
  const { text, ...read } = readFactorArguments(args);
  return decorator({ ...read, text: `@RequiresFactor${text}` });
}

/** Needs a subject that is authenticated or remembered. */
export function RequiresUser(...none: []): AccessDecorator {
  return decorator(plainMark('RequiresUser', 'user', none));
}

/** Needs a subject that is neither authenticated nor remembered. */
export function RequiresGuest(...none: []): AccessDecorator {
  return decorator(plainMark('RequiresGuest', 'guest', none));
}

/** Lifts the default denial and, on a method, its class's requirements. It never lifts a chain. */
export function Public(): AccessDecorator {
  return decorator({ text: '@Public()', allows: 'everyone' });
}

/**
 * Under `limitedLogins: 'need-grant'`, lets a login with a `limitTo` pass a rule that asks only for a
 * login. It lifts no requirement, and does not mark a handler.
 */
export function AllowsLimitedLogins(...none: []): AccessDecorator {
  refuseBareUse('AllowsLimitedLogins', none);
  return decorator({ text: '@AllowsLimitedLogins()', allows: 'limited-logins' });
}

/** Without its parentheses a decorator does nothing, and a build that skips type checks lets that by. */
function refuseBareUse(name: string, [first, , descriptor]: unknown[]): void {
  if (
    typeof first === 'function' ||
    (typeof descriptor === 'object' && descriptor !== null && 'configurable' in descriptor)
  ) {
    throw new ConfigurationError(
      `@${name} would not be enforced without its parentheses. Write @${name}(…).`,
    );
  }
}

function plainMark(name: string, kind: 'authenticated' | 'user' | 'guest', args: unknown[]): Mark {
  refuseBareUse(name, args);
  const problem =
    args.length > 0
      ? 'It takes no arguments. Add @RequiresRoles or @RequiresPermissions.'
      : undefined;
  return { text: `@${name}()`, requirement: { kind }, problem };
}

function listMark(name: string, kind: 'permissions' | 'roles', args: unknown[]): Mark {
  refuseBareUse(name, args);
  const isLogical = (value: unknown): boolean => value === Logical.AND || value === Logical.OR;
  const show = (value: unknown): string =>
    isLogical(value) ? String(value) : JSON.stringify(value);
  const isListed = Array.isArray(args[0]);
  const names = isListed ? [...(args[0] as unknown[])] : args;
  const logical = isListed ? (args[1] ?? Logical.AND) : Logical.AND;
  const isWellFormed =
    names.every((each) => typeof each === 'string' && !isLogical(each)) &&
    isLogical(logical) &&
    (!isListed || args.length <= 2);
  return {
    text: `@${name}(${args.map(show).join(', ')})`,
    requirement: { kind, names: names as string[], needs: logical === Logical.OR ? 'any' : 'all' },
    problem: isWellFormed
      ? undefined
      : `Write ('a', 'b') for all, or (['a', 'b'], Logical.OR) for any.`,
  };
}

function decorator(mark: Mark): AccessDecorator {
  return (target: object, key?: string | symbol, descriptor?: PropertyDescriptor): void => {
    const type = (typeof target === 'function' ? target : target.constructor) as Type;
    if (key === undefined) {
      addMark(mark, type.prototype as object);
      if (mark.requirement) protectClass(type);
    } else if (
      typeof key === 'string' &&
      type !== target &&
      typeof descriptor?.value === 'function'
    ) {
      addMark(mark, target, key);
      if (mark.requirement) {
        descriptor.value = protectMethod(type, key, descriptor.value as Method);
        addMark(mark, descriptor.value as Method);
        // The compiler stores the descriptor only after the last decorator. One above this may put its
        // metadata on `target[key]`, which must by then be the function that stays.
        Object.defineProperty(target, key, descriptor);
      }
      noteDecoration(target, key, descriptor);
    } else {
      throw new ConfigurationError(
        `${mark.text} on ${type.name}.${String(key)} would not be enforced. Put it on a class or on an instance method.`,
      );
    }
    // In an app that forgot ShiroModule, this is what keeps the handlers closed.
    if (mark.requirement) attachFirst('__guards__', HandlerGuard, type);
  };
}
