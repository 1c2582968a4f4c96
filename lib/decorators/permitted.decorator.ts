import { ConfigurationError } from '../errors.js';
import { boolean, shape } from '../foundation/option-checks.js';
import type { PermissionString } from '../permissions/vocabulary.js';
import { sourceOf } from '../records/permitted-records.js';
import { injecting, loadSubjectOf } from './current-subject.decorator.js';
import { addMark, type RequirementMark } from './marks.js';

const checkOptions = shape({ masks: boolean });

/**
 * Gives a handler the `PermittedRecords` for an action such as `doc:read`. A guest gets 401, unless
 * `guestPermissions` has a grant for it. A handler that succeeds without having used it fails with a
 * 500. So does one that returns an object and has not masked guarded fields, unless `masks` is `false`.
 */
export function Permitted(
  permission: PermissionString,
  options: { masks?: boolean } = {},
): ParameterDecorator {
  if (typeof permission !== 'string')
    throw new ConfigurationError("@Permitted needs a permission, as in @Permitted('doc:read').");
  const text = `@Permitted(${JSON.stringify(permission)})`;
  // A number is passed over, since `permissions.map(Permitted)` gives an index.
  if (typeof options !== 'number') checkOptions(options, text);
  const inject = injecting(async (context) => {
    const permitted = await (await loadSubjectOf(context, text)).permittedRecords(permission);
    sourceOf(permitted)!.expectsMask = options.masks !== false;
    return permitted;
  });
  return (target, key, index) => {
    if (typeof target === 'function' || typeof key !== 'string')
      throw new ConfigurationError(`${text} works only on a parameter of a handler.`);
    addMark({ text, requirement: { kind: 'user', permitted: permission } }, target, key);
    inject(target, key, index);
  };
}

/** The argument of the mark, if it is a `@Permitted`. */
export function permittedBy({ requirement }: RequirementMark): string | undefined {
  return 'permitted' in requirement ? requirement.permitted : undefined;
}
