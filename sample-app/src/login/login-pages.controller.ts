import { Get, HttpCode, Query, Redirect } from '@nestjs/common';
import { AllowsLimitedLogins, CurrentSubject, Subject } from 'nestjs-shiro';
import { Page, PageController } from '../pages/page.decorator.js';
import { deniedPage, loginPage } from './login-views.js';

/** `POST /login` and `POST /logout` need no handler: the `authc` and `logout` filters answer them. */
@PageController()
export class LoginPagesController {
  @Get()
  @Redirect('/documents')
  @AllowsLimitedLogins()
  home(): void {}

  @Get('login')
  @Page()
  login(
    @CurrentSubject() subject: Subject,
    @Query('error') error?: string,
    @Query('expired') expired?: string,
  ): string {
    return loginPage(subject, { hasFailed: error === '1', hasExpired: expired === '1' });
  }

  @Get('denied')
  @Page()
  @HttpCode(403)
  @AllowsLimitedLogins()
  denied(@CurrentSubject() subject: Subject): string {
    return deniedPage(subject);
  }
}
