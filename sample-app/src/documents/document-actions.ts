import type { PermittedRecords, Subject } from 'nestjs-shiro';
import type { DocumentRecord } from './document.records.js';

export type Actions = Record<
  'edit' | 'delete' | 'share' | 'publish',
  PermittedRecords<DocumentRecord>
>;

/**
 * Not `isPermitted`, which would hide an owner's buttons and show an admin's on an archived document.
 * `among` takes as many queries for a full page as for one document.
 */
export async function actionsOf(subject: Subject, documents: DocumentRecord[]): Promise<Actions> {
  const among = async (permission: string): Promise<PermittedRecords<DocumentRecord>> =>
    (await subject.permittedRecords<DocumentRecord>(permission)).among(documents);
  return {
    edit: await among('doc:edit'),
    delete: await among('doc:delete'),
    share: await among('doc:share'),
    publish: await among('doc:publish'),
  };
}
