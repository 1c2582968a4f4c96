import { ConfigurationError, quote } from '../errors.js';
import { didYouMean } from '../foundation/did-you-mean.js';
import { idText } from '../foundation/id-text.js';
import type { SubjectState } from './subject-state.js';

/** Where placeholders get their values. An Express or Fastify request is one as it stands. */
export interface Inputs {
  /** Route parameters, GraphQL arguments or a message's payload. */
  readonly params?: unknown;
  readonly query?: unknown;
  readonly body?: unknown;
  /** The parameters of a controller's `host`. */
  readonly hosts?: unknown;
}

export const NO_INPUTS: Inputs = {};

/** Which placeholders can be filled where a requirement stands. */
export interface PlaceholderScope {
  /** Such as "this route", for messages. */
  readonly place: string;
  /** The names in `params`, or `'any'` where only the call itself can tell. */
  readonly params: readonly string[] | 'any';
  readonly sources: readonly ('query' | 'body')[];
  readonly hasTenants: boolean;
}

const NAME = /^[\p{ID_Continue}$-]+(\.[\p{ID_Continue}$-]+)*$/u;

/** `texts` are what stands before, between and after the placeholders. */
export function splitPlaceholders(permission: string): { texts: string[]; names: string[] } {
  const pieces = permission.split(/\{([^{}]*)\}/);
  const texts = pieces.filter((_, index) => index % 2 === 0);
  const names = pieces.filter((_, index) => index % 2 === 1);
  const isStray = permission.includes('${') || texts.some((text) => /[{}]/.test(text));
  if (isStray || !names.every((name) => NAME.test(name))) {
    throw new ConfigurationError(
      `The permission ${quote(permission)} has a malformed placeholder. Write one as {id} or {query.id}.`,
    );
  }
  return { texts, names };
}

export function isOfLogin(placeholder: string): boolean {
  return placeholder === 'principal' || placeholder === 'tenant';
}

export function compilePlaceholder(
  name: string,
  { place, params, sources, hasTenants }: PlaceholderScope,
): (subject: SubjectState, inputs: Inputs) => unknown {
  const path = name.split('.');
  const [first, ...rest] = path as [string, ...string[]];
  const source = sources.find((each) => each === first);
  if (source && rest.length > 0) return (_, inputs) => dig(inputs[source], rest);
  // A parameter named "tenant" wins over the subject's tenant: it is what the handler will act on.
  if (params !== 'any' && params.includes(first)) return (_, inputs) => dig(inputs.params, path);
  if (name === 'tenant' && !hasTenants) {
    throw new ConfigurationError('The placeholder {tenant} needs the "tenant" option.');
  }
  if (isOfLogin(name)) {
    return ({ login, call }, inputs) => {
      const own =
        name === 'tenant' ? (login?.principals ?? call).tenant : login?.principals.primary;
      // If the call names another, there is no telling which of the two its handler will act on.
      const named = dig(inputs.params, path) ?? dig(inputs.hosts, path) ?? own;
      return idText(named) === own ? own : '';
    };
  }
  if (params === 'any') return (_, inputs) => dig(inputs.params, path);

  const known = [...params, ...sources.map((each) => `${each}.${first}`), 'principal', 'tenant'];
  throw new ConfigurationError(
    `The placeholder {${name}} cannot be filled: ${place} has no such value. ${didYouMean(name, known)} Or check in code, with subject.checkPermissions and the permission tag.`,
  );
}

/** Own properties only, so that `{body.constructor.name}` or a polluted prototype gives nothing. */
function dig(from: unknown, path: readonly string[]): unknown {
  let value = from;
  for (const key of path) {
    if (typeof value !== 'object' || value === null || !Object.hasOwn(value, key)) return undefined;
    value = (value as Record<string, unknown>)[key];
  }
  return value;
}
