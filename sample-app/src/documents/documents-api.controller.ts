import { Body, Controller, Delete, Get, HttpCode, Param, Post, Put, Query } from '@nestjs/common';
import {
  CurrentSubject,
  Permitted,
  RequiresPermissions,
  Subject,
  type PermittedRecords,
} from 'nestjs-shiro';
import { asPaging, Paging } from '../input/paging.js';
import { asShareChange, ShareChange } from '../sharing/share-input.js';
import { asUsername } from '../users/user-input.js';
import {
  asDocumentId,
  asDraft,
  asNewDraft,
  asPlace,
  asPublication,
  asSearch,
  Draft,
  NewDraft,
  Place,
  Publication,
  Search,
} from './document-input.js';
import type { DocumentRecord } from './document.records.js';
import {
  DocumentsService,
  type Document,
  type DocumentSummary,
  type Share,
} from './documents.service.js';

/** The chain `/api/**` has turned guests away before any of these run. */
@Controller('api/documents')
export class DocumentsApiController {
  constructor(private readonly documents: DocumentsService) {}

  @Get()
  list(
    @Permitted('doc:read', { masks: false }) readable: PermittedRecords<DocumentRecord>,
    @Query(asPaging) paging: Paging,
    @Query(asSearch) search: Search,
  ): Promise<DocumentSummary[]> {
    return this.documents.list(readable, paging, search);
  }

  @Post()
  @RequiresPermissions('doc:create')
  create(@CurrentSubject() subject: Subject, @Body(asNewDraft) draft: NewDraft): Promise<Document> {
    return this.documents.create(subject, draft);
  }

  @Get(':id')
  @RequiresPermissions('doc:read:{id}')
  read(
    @Permitted('doc:read') readable: PermittedRecords<DocumentRecord>,
    @Param('id', asDocumentId) id: number,
  ): Promise<Document> {
    return this.documents.get(readable, id);
  }

  @Put(':id')
  @RequiresPermissions('doc:edit:{id}')
  update(
    @Permitted('doc:edit') editable: PermittedRecords<DocumentRecord>,
    @Param('id', asDocumentId) id: number,
    @Body(asDraft) draft: Draft,
  ): Promise<Document> {
    return this.documents.update(editable, id, draft);
  }

  @Delete(':id')
  @HttpCode(204)
  @RequiresPermissions('doc:delete:{id}')
  delete(@Param('id', asDocumentId) id: number): Promise<void> {
    return this.documents.delete(id);
  }

  /** For an author, SqlRealm supplies the first permission and ShareRealm the second. */
  @Post(':id/copies')
  @RequiresPermissions('doc:create', 'doc:read:{id}')
  async copy(
    @CurrentSubject() subject: Subject,
    @Permitted('doc:read') readable: PermittedRecords<DocumentRecord>,
    @Param('id', asDocumentId) id: number,
  ): Promise<Document> {
    const { title, body } = await this.documents.get(readable, id);
    return this.documents.create(subject, { title, body, folderId: null });
  }

  /** A move changes who may read the document, so it is for those who may share it. */
  @Put(':id/folder')
  @RequiresPermissions('doc:share:{id}')
  move(
    @Permitted('doc:place') placeable: PermittedRecords<DocumentRecord>,
    @Param('id', asDocumentId) id: number,
    @Body(asPlace) place: Place,
  ): Promise<Document> {
    return this.documents.move(placeable, id, place);
  }

  @Put(':id/published')
  @RequiresPermissions('doc:publish:{id}')
  publish(
    @Permitted('doc:publish') publishable: PermittedRecords<DocumentRecord>,
    @Param('id', asDocumentId) id: number,
    @Body(asPublication) change: Publication,
  ): Promise<Document> {
    return this.documents.publish(publishable, id, change);
  }

  @Put(':id/shares/:username')
  @RequiresPermissions('doc:share:{id}')
  share(
    @Param('id', asDocumentId) id: number,
    @Param('username', asUsername) username: string,
    @Body(asShareChange) change: ShareChange,
  ): Promise<Share[]> {
    return this.documents.share(id, username, change);
  }
}
