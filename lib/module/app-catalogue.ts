import { catalogueEntriesOf } from '../audit/catalogue-entries.js';
import { toCatalogue, type Catalogue } from '../catalogue/catalogue.js';
import { GrantChecker } from '../catalogue/check-grant.js';
import { serviceRequirementsOf } from '../decorators/protected-methods.js';
import type { Handler } from '../enforcement/handler-table.js';
import type { Runtime } from './runtime.js';

export interface AppCatalogue {
  /** A new copy each time. */
  read(): Catalogue;
  readonly checker: GrantChecker;
}

/** Of the app as it stands now. */
export function catalogueOf(runtime: Runtime, handlers: readonly Handler[]): AppCatalogue {
  const { options, core, requests, serviceMethods } = runtime;
  const marks = [
    ...handlers.flatMap(({ marks }) => marks.requirements),
    ...serviceMethods.watchModules().flatMap(({ type, name }) => serviceRequirementsOf(type, name)),
  ];
  const entries = catalogueEntriesOf({
    requirements: marks.map(({ requirement }) => requirement),
    chains: requests.services.chains.table.chains,
    records: core.records,
    described: options.catalogue ?? {},
  });
  return {
    read: () => toCatalogue(entries, core.records?.list() ?? []),
    checker: new GrantChecker(entries, options.caseSensitive ?? true),
  };
}
