import { Controller, Get, NotFoundException, Param, Query } from '@nestjs/common';
import { ApiOperation } from '@nestjs/swagger';
import { Permitted, RequiresPermissions, type PermittedRecords } from 'nestjs-shiro';
import { asDocumentId } from '../documents/document-input.js';
import type { DocumentRecord } from '../documents/document.records.js';
import { asPaging, Paging } from '../input/paging.js';
import {
  PAGE_SIZE,
  PublishedService,
  type PublicDocument,
  type PublicSummary,
} from './published.service.js';

/** Apart from `/api/documents`, where a client that forgets its login must get 401, not a shorter list. */
@Controller('api/published')
export class PublishedApiController {
  constructor(private readonly published: PublishedService) {}

  /** Anyone can call it, so it is always paged. */
  @Get()
  @ApiOperation({ description: `Without \`limit\`, this list gives ${PAGE_SIZE} documents.` })
  list(
    @Permitted('doc:read', { masks: false }) readable: PermittedRecords<DocumentRecord>,
    @Query(asPaging) { after, limit = PAGE_SIZE }: Paging,
  ): Promise<PublicSummary[]> {
    return this.published.list(readable, { after, limit });
  }

  @Get(':id')
  @RequiresPermissions('doc:read:{id}')
  async read(
    @Permitted('doc:read') readable: PermittedRecords<DocumentRecord>,
    @Param('id', asDocumentId) id: number,
  ): Promise<PublicDocument> {
    const document = await this.published.find(readable, id);
    if (!document) throw new NotFoundException('That document is not published.');
    return document;
  }
}
