import { Body, Get, Post, Query, Redirect, Res } from '@nestjs/common';
import type { Response } from 'express';
import { CurrentSubject, RequiresFactor, Subject } from 'nestjs-shiro';
import { field, text } from '../input/fields.js';
import { Page, PageController } from '../pages/page.decorator.js';
import { seeOther, sendPage } from '../pages/send-page.js';
import { EnrolmentService } from './enrolment.service.js';
import { CODES, FRESH } from './factor-names.js';
import { recoveryCodesPage, scanPage, turnOffPage, turnOnPage } from './factor-views.js';
import { FactorsService } from './factors.service.js';
import { MAX_CODE } from './proof-input.js';

const SCAN = '/account/factor/confirm';

/** A browser can come back only to a GET, so each form's page asks for the same proof as its POST. */
@PageController('account/factor')
export class FactorPagesController {
  constructor(
    private readonly enrolment: EnrolmentService,
    private readonly factors: FactorsService,
  ) {}

  @Get('on')
  @Page()
  @RequiresFactor('password', FRESH)
  async offer(@CurrentSubject() subject: Subject): Promise<string> {
    await this.enrolment.checkIsOff(subject.realPrincipal!);
    return turnOnPage(subject);
  }

  @Post('on')
  @Redirect(SCAN, 303)
  @RequiresFactor('password', FRESH)
  begin(@CurrentSubject() subject: Subject): Promise<void> {
    return this.enrolment.begin(subject.realPrincipal!);
  }

  @Get('confirm')
  @Page()
  @RequiresFactor('password', FRESH)
  async scan(@CurrentSubject() subject: Subject, @Query('error') error?: string): Promise<string> {
    const uri = await this.enrolment.proposedUri(subject.realPrincipal!);
    return scanPage(subject, uri, error === '1');
  }

  /**
   * It needs no fresh password: installing an app takes time, and only one who gave it has seen the
   * secret. It does not redirect to the recovery codes, which would then have to be kept somewhere.
   */
  @Post('confirm')
  async confirm(
    @CurrentSubject() subject: Subject,
    @Res() response: Response,
    @Body() form: unknown,
  ): Promise<void> {
    const read = (name: string): string => text(field(form, name), name, MAX_CODE);
    const [code, secret] = [read('code'), read('secret')];
    const recoveryCodes = await this.enrolment.confirm(subject.realPrincipal!, secret, code);
    if (recoveryCodes) sendPage(response, 200, recoveryCodesPage(recoveryCodes));
    else seeOther(response, `${SCAN}?error=1`);
  }

  @Get('off')
  @Page()
  @RequiresFactor(CODES, FRESH)
  warn(@CurrentSubject() subject: Subject): string {
    return turnOffPage(subject);
  }

  @Post('off')
  @Redirect('/account', 303)
  @RequiresFactor(CODES, FRESH)
  turnOff(@CurrentSubject() subject: Subject): Promise<void> {
    return this.factors.remove(subject.realPrincipal!);
  }
}
