import { ConfigurationError, messageOf } from '../errors.js';
import { eachWhile } from '../foundation/maybe-promise.js';
import type { PlaceholderScope } from '../subject/placeholders.js';
import { compileRequirement, type Check } from '../subject/requirement.js';
import type { Verdict } from '../subject/verdict.js';
import type { RequirementMark } from './marks.js';

/** One check for all of a method's requirements. `place` is such as `DocsController.edit`. */
export function compileMarks(
  marks: readonly RequirementMark[],
  place: string,
  scope: PlaceholderScope,
): Check {
  const checks = marks.map(({ text, requirement, problem }) => {
    const reason = `${text} on ${place}`;
    try {
      if (problem !== undefined) throw new ConfigurationError(problem);
      return compileRequirement(requirement, reason, scope);
    } catch (error) {
      throw new ConfigurationError(`${reason}: ${messageOf(error)}`);
    }
  });
  if (checks.length === 1) return checks[0]!;
  return (subject, inputs) =>
    eachWhile<Check, Verdict>(true, checks, (check) => check(subject, inputs));
}
