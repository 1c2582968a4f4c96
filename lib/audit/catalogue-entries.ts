import { asGranted, type CatalogueEntry } from '../catalogue/catalogue.js';
import type { Chain } from '../chains/chain.js';
import { actionsOf } from '../fields/guarded-type.js';
import { hasHole } from '../permissions/template.js';
import type { CompiledType } from '../records/compile-type.js';
import { namesRecord } from '../records/record-question.js';
import type { RecordTypes } from '../records/record-types.js';
import { writtenPartsOf, type Requirement } from '../subject/requirement.js';

export interface CatalogueSources {
  /** Those of the handlers and the service methods. */
  readonly requirements: readonly Requirement[];
  readonly chains: readonly Chain[];
  readonly records: RecordTypes | undefined;
  /** The option `catalogue`. */
  readonly described: Readonly<Record<string, string>>;
}

/** One for each action of the filter `rest`. */
const METHODS = ['GET', 'POST', 'PUT', 'DELETE'];

export function catalogueEntriesOf(sources: CatalogueSources): CatalogueEntry[] {
  const { requirements, chains, records, described } = sources;
  const entryOf = (text: string): CatalogueEntry => {
    const parts = writtenPartsOf(text);
    const type = records?.typeOf(parts);
    return { text, parts, type: type && namesRecord(type, parts) ? type : undefined };
  };
  const asked = [...requirements, ...chains.flatMap(requirementsOf)].flatMap(permissionsOf);
  const entries = [...asked, ...(records?.list() ?? []).flatMap(namedBy)].map(entryOf);
  const known = new Set(entries.map(({ text }) => asGranted(text)));
  for (const [text, description] of Object.entries(described)) {
    const entry = entryOf(text);
    // In code, a type and an action are what `permittedRecords` takes.
    const isOfRecords = records?.typeOf(entry.parts)?.path.length === entry.parts.length - 1;
    const isNew = !known.has(asGranted(text));
    entries.push({ ...(isOfRecords && isNew ? entryOf(`${text}:{id}`) : entry), description });
  }
  // One such as `{type}:{action}` names nothing to grant, and would let every slip pass.
  return entries.filter(({ parts }) => !parts.every(hasHole));
}

function requirementsOf({ methods, links }: Chain): Requirement[] {
  return [...(methods ?? METHODS)].flatMap((method) =>
    links.flatMap(({ step }) => step.demand(method, '').requirement ?? []),
  );
}

function permissionsOf(requirement: Requirement): readonly string[] {
  if (requirement.kind === 'factor') return [];
  if ('names' in requirement) return requirement.kind === 'permissions' ? requirement.names : [];
  return requirement.permitted === undefined ? [] : [`${requirement.permitted}:{id}`];
}

function namedBy({ name, limits, guardedFields }: CompiledType): string[] {
  const ofFields = actionsOf(guardedFields, 'read', 'write');
  return [...ofFields, ...limits.flatMap(({ actions = [] }) => actions)].map(
    (action) => `${name}:${action}:{id}`,
  );
}
