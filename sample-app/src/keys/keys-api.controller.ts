import { Body, Controller, Delete, Get, Header, HttpCode, Param, Post } from '@nestjs/common';
import { CurrentSubject, Subject } from 'nestjs-shiro';
import { asKeyDraft, asKeyId, KeyDraft } from './key-input.js';
import { KeysService, type KeySummary, type NewKey } from './keys.service.js';

/** The chain `/api/account/**` admits no API key. */
@Controller('api/account/keys')
export class KeysApiController {
  constructor(private readonly keys: KeysService) {}

  @Get()
  list(@CurrentSubject() subject: Subject): Promise<KeySummary[]> {
    return this.keys.list(subject.principal!);
  }

  @Post()
  @Header('Cache-Control', 'no-store')
  create(@CurrentSubject() subject: Subject, @Body(asKeyDraft) draft: KeyDraft): Promise<NewKey> {
    return this.keys.create(subject, draft);
  }

  @Delete(':keyId')
  @HttpCode(204)
  revoke(@CurrentSubject() subject: Subject, @Param('keyId', asKeyId) id: number): Promise<void> {
    return this.keys.revoke(subject.principal!, id);
  }
}
