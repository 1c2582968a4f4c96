import { Module } from '@nestjs/common';
import { DocumentsModule } from '../documents/documents.module.js';
import { PublishedApiController } from './published-api.controller.js';
import { PublishedPagesController } from './published-pages.controller.js';
import { PublishedService } from './published.service.js';

@Module({
  imports: [DocumentsModule],
  controllers: [PublishedApiController, PublishedPagesController],
  providers: [PublishedService],
})
export class PublishedModule {}
