import { Injectable } from '@nestjs/common';
import type { PermittedRecords } from 'nestjs-shiro';
import type { DocumentRecord } from '../documents/document.records.js';
import { DocumentsService } from '../documents/documents.service.js';
import type { Paging } from '../input/paging.js';

export const PAGE_SIZE = 20;

export interface PublicSummary {
  id: number;
  title: string;
}

export interface PublicDocument extends PublicSummary {
  body: string;
}

/** It names each field that it gives, so an owner's username, or a column added later, stays private. */
@Injectable()
export class PublishedService {
  constructor(private readonly documents: DocumentsService) {}

  /** A user may read more than what is published, and still gets the list that a guest gets. */
  async list(readable: PermittedRecords<DocumentRecord>, paging: Paging): Promise<PublicSummary[]> {
    const documents = await this.documents.list(readable, paging, { published: true });
    return documents.map(({ id, title }) => ({ id, title }));
  }

  /** Gives nothing for a document that the user may read, but that is not published. */
  async find(
    readable: PermittedRecords<DocumentRecord>,
    id: number,
  ): Promise<PublicDocument | undefined> {
    const { title, body, published } = await this.documents.get(readable, id);
    return published ? { id, title, body } : undefined;
  }
}
