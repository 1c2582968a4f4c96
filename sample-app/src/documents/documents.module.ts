import { Module } from '@nestjs/common';
import { FolderListsModule } from '../folders/folder-lists.module.js';
import { DocumentPagesController } from './document-pages.controller.js';
import { DocumentRecords } from './document.records.js';
import { DocumentsApiController } from './documents-api.controller.js';
import { DocumentsService } from './documents.service.js';
import { ShareRealm } from './share.realm.js';

@Module({
  imports: [FolderListsModule],
  controllers: [DocumentsApiController, DocumentPagesController],
  providers: [DocumentsService, DocumentRecords, ShareRealm],
  exports: [DocumentsService, DocumentRecords, ShareRealm],
})
export class DocumentsModule {}
