import { Body, Get, Param, Post, Redirect } from '@nestjs/common';
import { CurrentSubject, Subject } from 'nestjs-shiro';
import { FreshProof } from '../factors/fresh-proof.js';
import { Page, PageController } from '../pages/page.decorator.js';
import { asKeyDraft, asKeyId, KeyDraft } from './key-input.js';
import { keyFormPage, newKeyPage } from './key-views.js';
import { KeysService } from './keys.service.js';

/** The chain `/account/**` admits no API key, and nobody who is only remembered. */
@PageController('account/keys')
export class KeyPagesController {
  constructor(
    private readonly keys: KeysService,
    private readonly freshProof: FreshProof,
  ) {}

  /** It asks for the proof that `create` needs, since a browser can come back only to a GET. */
  @Get('new')
  @Page()
  async blank(@CurrentSubject() subject: Subject): Promise<string> {
    await this.freshProof.check(subject);
    return keyFormPage(subject);
  }

  /** It does not redirect, since the key would have to travel in the URL, a cookie or the session. */
  @Post()
  @Page()
  async create(
    @CurrentSubject() subject: Subject,
    @Body(asKeyDraft) draft: KeyDraft,
  ): Promise<string> {
    return newKeyPage(subject, await this.keys.create(subject, draft));
  }

  @Post(':keyId/revoke')
  @Redirect('/account', 303)
  revoke(@CurrentSubject() subject: Subject, @Param('keyId', asKeyId) id: number): Promise<void> {
    return this.keys.revoke(subject.principal!, id);
  }
}
