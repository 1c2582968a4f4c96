import { Module } from '@nestjs/common';
import { FolderLists } from './folder-lists.js';

/** Apart from `FoldersModule`, so that it and `DocumentsModule` need not import each other. */
@Module({ providers: [FolderLists], exports: [FolderLists] })
export class FolderListsModule {}
