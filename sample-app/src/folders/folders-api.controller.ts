import { Body, Controller, Get, Param, Post, Put, Query } from '@nestjs/common';
import {
  CurrentSubject,
  Permitted,
  RequiresPermissions,
  Subject,
  type PermittedRecords,
} from 'nestjs-shiro';
import { DocumentsService, type DocumentSummary } from '../documents/documents.service.js';
import { asPaging, Paging } from '../input/paging.js';
import {
  asFolderDraft,
  asFolderId,
  asFolderShareChange,
  FolderDraft,
  FolderShareChange,
} from './folder-input.js';
import { FolderLists, type Folder } from './folder-lists.js';
import type { FolderRecord } from './folder.records.js';
import { FoldersService, type FolderShare } from './folders.service.js';

interface OpenFolder extends Folder {
  folders: Folder[];
  documents: DocumentSummary[];
}

@Controller('api/folders')
export class FoldersApiController {
  constructor(
    private readonly folders: FoldersService,
    private readonly lists: FolderLists,
    private readonly documents: DocumentsService,
  ) {}

  @Get()
  list(
    @Permitted('folder:read') readable: PermittedRecords<FolderRecord>,
    @Query(asPaging) paging: Paging,
  ): Promise<Folder[]> {
    return this.lists.list(readable, paging);
  }

  @Post()
  @RequiresPermissions('folder:create')
  create(
    @CurrentSubject() subject: Subject,
    @Permitted('folder:edit') editable: PermittedRecords<FolderRecord>,
    @Body(asFolderDraft) draft: FolderDraft,
  ): Promise<Folder> {
    return this.folders.create(subject, editable, draft);
  }

  /** `paging` is for the documents. */
  @Get(':id')
  @RequiresPermissions('folder:read:{id}')
  async open(
    @CurrentSubject() subject: Subject,
    @Param('id', asFolderId) id: number,
    @Query(asPaging) paging: Paging,
  ): Promise<OpenFolder> {
    return {
      ...(await this.folders.get(id)),
      folders: await this.lists.inside(await subject.permittedRecords('folder:read'), id),
      documents: await this.documents.list(await subject.permittedRecords('doc:read'), paging, {
        folderId: id,
      }),
    };
  }

  @Put(':id/shares')
  @RequiresPermissions('folder:share:{id}')
  share(
    @Param('id', asFolderId) id: number,
    @Body(asFolderShareChange) change: FolderShareChange,
  ): Promise<FolderShare[]> {
    return this.folders.share(id, change);
  }
}
