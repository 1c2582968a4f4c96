import type { ServerResponse } from 'node:http';
import { Logger } from '@nestjs/common';
import { messageOf } from '../errors.js';
import { holdIf } from '../gate/held-response.js';

const BODY = JSON.stringify({ statusCode: 500, message: 'Internal server error' });

/**
 * Answers 500 in place of a success if `check` throws when the handler begins to send. The error
 * cannot go to Nest's filters: the handler may be in a callback, where a throw ends the process.
 */
export function checkBeforeSending(response: ServerResponse, check: () => void): void {
  holdIf(response, (held) => {
    try {
      if (held.status < 400) check();
      return false;
    } catch (error) {
      new Logger('Shiro').error(messageOf(error));
    }
    held.writer = 'unheard';
    // The handler is still in the middle of its write.
    queueMicrotask(() => {
      const failure = held.replace();
      failure.statusCode = 500;
      failure.setHeader('Content-Type', 'application/json');
      failure.end(BODY);
    });
    return true;
  });
}
