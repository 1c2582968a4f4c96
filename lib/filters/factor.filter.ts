import { ConfigurationError } from '../errors.js';
import { requirementStep } from './requirement.filter.js';
import type { FilterCompiler, FilterSettings } from './step.js';

const WITHIN = /^within\s*(?:=|$)/;

/** Arguments: the factors of which one is needed, and `within=<milliseconds>`. */
export function factorFilter(settings: FilterSettings): FilterCompiler {
  return (args, reason) => {
    const [age, another] = args.filter((arg) => WITHIN.test(arg));
    if (another !== undefined) throw new ConfigurationError('It takes "within" once.');
    const factors = args.filter((arg) => arg !== age);
    const within = age === undefined ? undefined : Number(age.replace(WITHIN, ''));
    return requirementStep({ kind: 'factor', factors, within }, reason, settings);
  };
}
