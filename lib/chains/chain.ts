import { ConfigurationError, messageOf, quote } from '../errors.js';
import { didYouMean } from '../foundation/did-you-mean.js';
import type { FilterCompiler, Step } from '../filters/step.js';
import type { ChainDefinitions } from '../subject/security-manager.js';
import { parseChainDefinition, type FilterUse } from './chain-definition.js';
import { parseRuleKey, type RuleKey } from './rule-key.js';

export interface Link {
  readonly use: FilterUse;
  readonly step: Step;
}

/** One rule, compiled. */
export interface Chain extends RuleKey {
  readonly key: string;
  readonly definition: string;
  readonly links: readonly Link[];
  /** False if it says nothing of who may pass, as `ssl` alone does. Then `defaultAccess` still holds. */
  readonly marks: boolean;
  /** False if it lets everyone pass and does nothing else. */
  readonly protects: boolean;
  /** Whether it may pass one URL and refuse another, and so must run again after a rewrite. */
  readonly readsPath: boolean;
}

export function compileChains(
  definitions: ChainDefinitions,
  filters: ReadonlyMap<string, FilterCompiler>,
): Chain[] {
  return toPairs(definitions).map(([key, definition]) => compileChain(key, definition, filters));
}

function toPairs(definitions: ChainDefinitions): (readonly [string, string])[] {
  const entriesOf = (value: unknown): unknown[] =>
    Object.prototype.toString.call(value) === '[object Object]'
      ? Object.entries(value as object)
      : [value];
  const pairs = Array.isArray(definitions)
    ? definitions.flatMap(entriesOf)
    : entriesOf(definitions);
  return pairs.map((pair, index) => {
    if (
      Array.isArray(pair) &&
      pair.length === 2 &&
      pair.every((each) => typeof each === 'string')
    ) {
      return pair as [string, string];
    }
    const key: unknown = Array.isArray(pair) ? pair[0] : undefined;
    throw new ConfigurationError(
      `In "chains", rule ${typeof key === 'string' ? quote(key) : index + 1} must be a pattern and a string of filters, as in { '/admin/**': 'authc' } or [['/admin/**', 'authc']].`,
    );
  });
}

function compileChain(
  key: string,
  definition: string,
  filters: ReadonlyMap<string, FilterCompiler>,
): Chain {
  const within = <T>(place: string, read: () => T): T => {
    try {
      return read();
    } catch (error) {
      throw new ConfigurationError(`Chain ${quote(key)}${place}: ${messageOf(error)}`);
    }
  };
  const ruleKey = within('', () => parseRuleKey(key));
  const links = within('', () => parseChainDefinition(definition)).map((use) => {
    const compile = filters.get(use.name);
    if (!compile) {
      const hint =
        use.name === 'authcOidc'
          ? 'It comes with an OidcRealm. Put one in "realms".'
          : didYouMean(use.name, [...filters.keys()]);
      throw new ConfigurationError(
        `Chain ${quote(key)} uses the unknown filter ${quote(use.name)}. ${hint}`,
      );
    }
    const reason = `${use.text} in the chain ${quote(key)}`;
    return { use, step: within(`, filter ${use.text}`, () => compile(use.args, reason)) };
  });
  return {
    ...ruleKey,
    key,
    definition,
    links,
    marks: links.some(({ step }) => step.role !== 'transport'),
    protects: links.some(({ step }) => step.role !== 'open'),
    readsPath: links.some(({ step }) => step.readsPath),
  };
}
