import { Get, NotFoundException, Param, Post, Query, Redirect } from '@nestjs/common';
import { CurrentSubject, SecurityManager, Subject } from 'nestjs-shiro';
import { asCursorPaging, type CursorPaging } from '../input/paging.js';
import { Page, PageController } from '../pages/page.decorator.js';
import { onlinePage } from './online-views.js';

const PAGE_SIZE = 20;

/** The chain `/admin/**` admits only admins who have given their password. */
@PageController('admin/online')
export class OnlinePagesController {
  constructor(private readonly security: SecurityManager) {}

  @Get()
  @Page()
  async list(
    @CurrentSubject() subject: Subject,
    @Query(asCursorPaging) { cursor, limit = PAGE_SIZE }: CursorPaging,
  ): Promise<string> {
    const paging = { cursor, limit };
    return onlinePage(subject, await this.security.listSessions(paging), paging);
  }

  @Post(':loginId/end')
  @Redirect('/admin/online', 303)
  async end(@Param('loginId') id: string): Promise<void> {
    if (!(await this.security.endSession(id))) {
      throw new NotFoundException('There is no such login. It may have ended already.');
    }
  }
}
