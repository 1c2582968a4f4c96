import { Body, Get, Param, Post, Query, Redirect } from '@nestjs/common';
import {
  CurrentSubject,
  Permitted,
  RequiresPermissions,
  Subject,
  type PermittedRecords,
} from 'nestjs-shiro';
import { listingOf } from '../documents/document-listing.js';
import { DocumentsService } from '../documents/documents.service.js';
import { asPaging, Paging } from '../input/paging.js';
import { Page, PageController } from '../pages/page.decorator.js';
import {
  asFolderDraft,
  asFolderId,
  asFolderShareChange,
  FolderDraft,
  FolderShareChange,
} from './folder-input.js';
import { FolderLists } from './folder-lists.js';
import { withPaths } from './folder-paths.js';
import { folderPage, foldersPage } from './folder-views.js';
import type { FolderRecord } from './folder.records.js';
import { FoldersService } from './folders.service.js';

@PageController('folders')
export class FolderPagesController {
  constructor(
    private readonly folders: FoldersService,
    private readonly lists: FolderLists,
    private readonly documents: DocumentsService,
  ) {}

  @Get()
  @Page()
  async list(
    @CurrentSubject() subject: Subject,
    @Permitted('folder:read') readable: PermittedRecords<FolderRecord>,
  ): Promise<string> {
    return foldersPage(subject, withPaths(await this.lists.list(readable)));
  }

  @Post()
  @Redirect('/folders', 303)
  @RequiresPermissions('folder:create')
  async create(
    @CurrentSubject() subject: Subject,
    @Permitted('folder:edit') editable: PermittedRecords<FolderRecord>,
    @Body(asFolderDraft) draft: FolderDraft,
  ): Promise<{ url: string }> {
    const { id } = await this.folders.create(subject, editable, draft);
    return { url: `/folders/${id}` };
  }

  @Get(':id')
  @Page()
  @RequiresPermissions('folder:read:{id}')
  async open(
    @CurrentSubject() subject: Subject,
    @Param('id', asFolderId) id: number,
    @Query(asPaging) paging: Paging,
  ): Promise<string> {
    const folder = await this.folders.get(id);
    const may = async (permission: string): Promise<boolean> =>
      (await (await subject.permittedRecords(permission)).among([folder])).includes(folder);
    return folderPage(subject, folder, {
      parent: await this.lists.ifReadable(subject, folder.parentId),
      subfolders: await this.lists.inside(await subject.permittedRecords('folder:read'), id),
      listing: await listingOf(subject, paging, async (page) =>
        this.documents.list(await subject.permittedRecords('doc:read'), page, { folderId: id }),
      ),
      mayEdit: await may('folder:edit'),
      shares: (await may('folder:share')) ? await this.folders.sharesOf(id) : undefined,
    });
  }

  @Post(':id/shares')
  @Redirect('/folders', 303)
  @RequiresPermissions('folder:share:{id}')
  async share(
    @Param('id', asFolderId) id: number,
    @Body(asFolderShareChange) change: FolderShareChange,
  ): Promise<{ url: string }> {
    await this.folders.share(id, change);
    return { url: `/folders/${id}` };
  }
}
