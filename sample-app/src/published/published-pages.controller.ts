import { Get, Param, Query, Res } from '@nestjs/common';
import type { Response } from 'express';
import {
  CurrentSubject,
  Permitted,
  RequiresPermissions,
  Subject,
  type PermittedRecords,
} from 'nestjs-shiro';
import { asDocumentId } from '../documents/document-input.js';
import type { DocumentRecord } from '../documents/document.records.js';
import { asPaging, Paging } from '../input/paging.js';
import { Page, PageController } from '../pages/page.decorator.js';
import { publishedListPage, publishedPage } from './published-views.js';
import { PAGE_SIZE, PublishedService } from './published.service.js';

/** The chain lets a guest by, and the decorators hold them to `guestPermissions`. */
@PageController('published')
export class PublishedPagesController {
  constructor(private readonly published: PublishedService) {}

  @Get()
  @Page()
  async list(
    @CurrentSubject() subject: Subject,
    @Permitted('doc:read') readable: PermittedRecords<DocumentRecord>,
    @Query(asPaging) { after = 0, limit = PAGE_SIZE }: Paging,
  ): Promise<string> {
    // One more than is shown tells whether there is a next page.
    const found = await this.published.list(readable, { after, limit: limit + 1 });
    return publishedListPage(subject, found, { after, limit });
  }

  /** For any other document a guest is sent to log in, and from here on to its own page. */
  @Get(':id')
  @Page()
  @RequiresPermissions('doc:read:{id}')
  async read(
    @CurrentSubject() subject: Subject,
    @Permitted('doc:read') readable: PermittedRecords<DocumentRecord>,
    @Param('id', asDocumentId) id: number,
    @Res() response: Response,
  ): Promise<void> {
    const document = await this.published.find(readable, id);
    if (document) response.send(publishedPage(subject, document));
    else response.redirect(303, `/documents/${id}`);
  }
}
