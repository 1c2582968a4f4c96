import { Get, NotFoundException, Param, Post, Redirect } from '@nestjs/common';
import { CurrentSubject, SecurityManager, Subject } from 'nestjs-shiro';
import { FactorsService } from '../factors/factors.service.js';
import { KeysService } from '../keys/keys.service.js';
import { Page, PageController } from '../pages/page.decorator.js';
import { accountPage } from './account-views.js';

/** The chain `/account/**` admits no API key, and nobody who is only remembered. */
@PageController('account')
export class AccountPagesController {
  constructor(
    private readonly security: SecurityManager,
    private readonly keys: KeysService,
    private readonly factors: FactorsService,
  ) {}

  @Get()
  @Page()
  async show(@CurrentSubject() subject: Subject): Promise<string> {
    const [logins, keys, factor] = await Promise.all([
      this.security.sessionsOf(subject.principals!),
      this.keys.list(subject.principal!),
      this.factors.stateOf(subject.principal!),
    ]);
    return accountPage(subject, logins, keys, factor);
  }

  @Post('logins/:loginId/end')
  @Redirect('/account', 303)
  async end(@CurrentSubject() subject: Subject, @Param('loginId') id: string): Promise<void> {
    // `endSession` would end anyone's.
    const own = await this.security.sessionsOf(subject.principals!);
    if (!own.some((login) => login.id === id)) {
      throw new NotFoundException('You have no such login. It may have ended already.');
    }
    await this.security.endSession(id);
  }

  /** Remember-me outlasts its session, and `sessionsOf` then has nothing to end it by. */
  @Post('logout-everywhere')
  @Redirect('/login', 303)
  logoutEverywhere(@CurrentSubject() subject: Subject): Promise<void> {
    return this.security.logoutEverywhere(subject.principals!);
  }
}
