import {
  BadRequestException,
  Catch,
  ConflictException,
  NotFoundException,
  type ArgumentsHost,
  type ExceptionFilter,
  type HttpException,
} from '@nestjs/common';
import type { Response } from 'express';
import { GrantRefusedException } from '../roles/may-give.js';
import { html } from './html.js';
import { layout } from './layout.js';
import { sendPage } from './send-page.js';

/** Only these four: a denial is an exception too, and must keep its status and its redirect. */
@Catch(BadRequestException, NotFoundException, ConflictException, GrantRefusedException)
export class ErrorPageFilter implements ExceptionFilter {
  catch(exception: HttpException, host: ArgumentsHost): void {
    const page = layout({
      title: 'That did not work',
      content: html`<p class="notice problem" role="alert">${exception.message}</p>
        <a href="/documents">Back to your documents</a>`,
    });
    sendPage(host.switchToHttp().getResponse<Response>(), exception.getStatus(), page);
  }
}
