import { valuesOf, type Parts } from '../permissions/parts.js';
import { hasHole } from '../permissions/template.js';
import { fold, type CompiledType } from '../records/compile-type.js';

/** What an app asks for, as plain JSON in a fixed order. */
export interface Catalogue {
  permissions: {
    /** As a role would be granted it: `doc:edit` for the requirement `doc:edit:{id}`. */
    permission: string;
    /** From the option `catalogue`. */
    description?: string;
    /** Set if it is asked of records. A grant may then end in one of these, as in `doc:edit:*:own`. */
    scopes?: string[];
  }[];
  records: { name: string; actions: string[]; scopes: string[] }[];
}

/** One permission, where a decorator, a chain, a record type or the option `catalogue` names it. */
export interface CatalogueEntry {
  /** As it is written, with its placeholders. */
  readonly text: string;
  readonly parts: Parts;
  /** Set if scopes apply to it. Its `parts` then end in an id. */
  readonly type: CompiledType | undefined;
  readonly description?: string;
}

export function toCatalogue(
  entries: readonly CatalogueEntry[],
  types: readonly CompiledType[],
): Catalogue {
  const permissions = new Map<string, Catalogue['permissions'][number]>();
  for (const { text, type, description } of entries) {
    const permission = asGranted(text);
    permissions.set(permission, {
      permission,
      ...permissions.get(permission),
      ...(description !== undefined && { description }),
      ...(type && { scopes: scopesOf(type) }),
    });
  }
  return {
    permissions: [...permissions.keys()].sort().map((each) => permissions.get(each)!),
    records: types.map((type) => ({
      name: type.name,
      actions: [...new Set(entries.flatMap(({ parts }) => actionsIn(parts, type)))].sort(),
      scopes: scopesOf(type),
    })),
  };
}

/** Without a placeholder at its end. Any other stays, since a `*` there could grant far more than is meant. */
export function asGranted(text: string): string {
  return text
    .replace(/\s*([:,])\s*/g, '$1')
    .trim()
    .replace(/:\{[^{}]*\}$/, '');
}

export function scopesOf({ scopes }: CompiledType): string[] {
  return [...scopes.values()].map(({ name }) => name);
}

function actionsIn(parts: Parts, type: CompiledType): string[] {
  const isOfType = type.path.every((name, place) => fold(String(parts[place]), type) === name);
  const actions = isOfType ? valuesOf(parts[type.path.length] ?? []) : [];
  return actions.filter((action) => action !== '*' && !hasHole(action));
}
