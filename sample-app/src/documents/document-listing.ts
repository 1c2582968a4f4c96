import type { Subject } from 'nestjs-shiro';
import type { Paging } from '../input/paging.js';
import { actionsOf, type Actions } from './document-actions.js';
import type { DocumentSummary } from './documents.service.js';

const PAGE_SIZE = 20;

export interface Listing {
  documents: DocumentSummary[];
  actions: Actions;
  limit: number;
  isFirst: boolean;
  /** Unset on the last page. */
  nextAfter: number | undefined;
}

/** One page of documents, with what the user may do to each. */
export async function listingOf(
  subject: Subject,
  { after = 0, limit = PAGE_SIZE }: Paging,
  find: (paging: Paging) => Promise<DocumentSummary[]>,
): Promise<Listing> {
  // One more than is shown tells whether there is a next page.
  const found = await find({ after, limit: limit + 1 });
  const documents = found.slice(0, limit);
  return {
    documents,
    actions: await actionsOf(subject, documents),
    limit,
    isFirst: after === 0,
    nextAfter: found.length > limit ? documents.at(-1)?.id : undefined,
  };
}
