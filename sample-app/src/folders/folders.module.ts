import { Module } from '@nestjs/common';
import { DocumentsModule } from '../documents/documents.module.js';
import { FolderListsModule } from './folder-lists.module.js';
import { FolderPagesController } from './folder-pages.controller.js';
import { FolderShareRecords } from './folder-share.records.js';
import { FolderRecords } from './folder.records.js';
import { FoldersApiController } from './folders-api.controller.js';
import { FoldersService } from './folders.service.js';

@Module({
  imports: [DocumentsModule, FolderListsModule],
  controllers: [FoldersApiController, FolderPagesController],
  providers: [FoldersService, FolderRecords, FolderShareRecords],
  exports: [FolderRecords, FolderShareRecords],
})
export class FoldersModule {}
