import { Body, Get, Param, Post, Query, Redirect } from '@nestjs/common';
import {
  CurrentSubject,
  Permitted,
  RequiresPermissions,
  Subject,
  type PermittedRecords,
} from 'nestjs-shiro';
import { FolderLists } from '../folders/folder-lists.js';
import { asPaging, Paging } from '../input/paging.js';
import { Page, PageController } from '../pages/page.decorator.js';
import { asShareChange, ShareChange } from '../sharing/share-input.js';
import { asUsername } from '../users/user-input.js';
import { actionsOf } from './document-actions.js';
import { editorPage, newDocumentPage } from './document-forms.js';
import {
  asDocumentId,
  asDraft,
  asNewDraft,
  asOptionalPlace,
  asPlace,
  asPublication,
  asSearch,
  Draft,
  NewDraft,
  Place,
  Publication,
  Search,
} from './document-input.js';
import { listingOf } from './document-listing.js';
import { documentPage, listPage } from './document-views.js';
import type { DocumentRecord } from './document.records.js';
import { DocumentsService } from './documents.service.js';

/** A hidden button protects nothing: each route states its own requirement. */
@PageController('documents')
export class DocumentPagesController {
  constructor(
    private readonly documents: DocumentsService,
    private readonly folders: FolderLists,
  ) {}

  @Get()
  @Page()
  async list(
    @CurrentSubject() subject: Subject,
    @Permitted('doc:read') readable: PermittedRecords<DocumentRecord>,
    @Query(asPaging) paging: Paging,
    @Query(asSearch) search: Search,
  ): Promise<string> {
    const listing = await listingOf(subject, paging, (page) =>
      this.documents.list(readable, page, search),
    );
    return listPage(subject, listing, search);
  }

  @Get('new')
  @Page()
  @RequiresPermissions('doc:create')
  async blank(
    @CurrentSubject() subject: Subject,
    @Query(asOptionalPlace) { folderId }: Place,
  ): Promise<string> {
    const placeable = await subject.permittedRecords<DocumentRecord>('doc:place');
    const fields = await this.documents.fieldAccess(placeable, await this.documents.blank(subject));
    return newDocumentPage(subject, fields, await this.folders.destinations(subject), folderId);
  }

  @Post()
  @Redirect('/documents', 303)
  @RequiresPermissions('doc:create')
  async create(
    @CurrentSubject() subject: Subject,
    @Body(asNewDraft) draft: NewDraft,
  ): Promise<{ url: string }> {
    const { id } = await this.documents.create(subject, draft);
    // The first page of the list may not hold it.
    return { url: `/documents/${id}` };
  }

  @Get(':id')
  @Page()
  @RequiresPermissions('doc:read:{id}')
  async read(
    @CurrentSubject() subject: Subject,
    @Permitted('doc:read') readable: PermittedRecords<DocumentRecord>,
    @Param('id', asDocumentId) id: number,
  ): Promise<string> {
    const document = await this.documents.get(readable, id);
    const actions = await actionsOf(subject, [document]);
    const folder = await this.folders.ifReadable(subject, document.folderId);
    if (!actions.share.includes(document)) return documentPage(subject, actions, document, folder);
    return documentPage(subject, actions, document, folder, {
      shares: await this.documents.sharesOf(id),
      destinations: await this.folders.destinations(subject),
    });
  }

  @Get(':id/edit')
  @Page()
  @RequiresPermissions('doc:edit:{id}')
  async edit(
    @CurrentSubject() subject: Subject,
    @Permitted('doc:edit') editable: PermittedRecords<DocumentRecord>,
    @Param('id', asDocumentId) id: number,
  ): Promise<string> {
    const document = await this.documents.get(editable, id);
    return editorPage(subject, await this.documents.fieldAccess(editable, document), document);
  }

  @Post(':id/edit')
  @Redirect('/documents', 303)
  @RequiresPermissions('doc:edit:{id}')
  async update(
    @Permitted('doc:edit') editable: PermittedRecords<DocumentRecord>,
    @Param('id', asDocumentId) id: number,
    @Body(asDraft) draft: Draft,
  ): Promise<{ url: string }> {
    await this.documents.update(editable, id, draft);
    return { url: `/documents/${id}` };
  }

  @Post(':id/delete')
  @Redirect('/documents', 303)
  @RequiresPermissions('doc:delete:{id}')
  async delete(@Param('id', asDocumentId) id: number): Promise<void> {
    await this.documents.delete(id);
  }

  @Post(':id/folder')
  @Redirect('/documents', 303)
  @RequiresPermissions('doc:share:{id}')
  async move(
    @Permitted('doc:place') placeable: PermittedRecords<DocumentRecord>,
    @Param('id', asDocumentId) id: number,
    @Body(asPlace) place: Place,
  ): Promise<{ url: string }> {
    await this.documents.move(placeable, id, place);
    return { url: `/documents/${id}` };
  }

  @Post(':id/published')
  @Redirect('/documents', 303)
  @RequiresPermissions('doc:publish:{id}')
  async publish(
    @Permitted('doc:publish') publishable: PermittedRecords<DocumentRecord>,
    @Param('id', asDocumentId) id: number,
    @Body(asPublication) change: Publication,
  ): Promise<{ url: string }> {
    await this.documents.publish(publishable, id, change);
    return { url: `/documents/${id}` };
  }

  @Post(':id/shares')
  @Redirect('/documents', 303)
  @RequiresPermissions('doc:share:{id}')
  async share(
    @Param('id', asDocumentId) id: number,
    @Body('username', asUsername) username: string,
    @Body(asShareChange) change: ShareChange,
  ): Promise<{ url: string }> {
    await this.documents.share(id, username, change);
    return { url: `/documents/${id}` };
  }
}
