import { Catch, type ArgumentsHost, type ExceptionFilter } from '@nestjs/common';
import type { Response } from 'express';
import { sendPage } from '../pages/send-page.js';
import { waitPage } from './proof-views.js';
import { TooManyTriesException } from './try-proof.js';

@Catch(TooManyTriesException)
export class WaitPageFilter implements ExceptionFilter {
  catch(exception: TooManyTriesException, host: ArgumentsHost): void {
    const response = host.switchToHttp().getResponse<Response>();
    // The library has set this header by now.
    const seconds = Number(response.getHeader('Retry-After'));
    sendPage(response, exception.getStatus(), waitPage(seconds));
  }
}
