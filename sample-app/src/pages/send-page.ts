import type { Response } from 'express';
import { PAGE_HEADERS } from './page-headers.js';

/** For an answer whose status a decorator cannot know. Fastify's reply has these methods too. */
export function sendPage(response: Response, status: number, page: string): void {
  for (const [name, value] of Object.entries(PAGE_HEADERS)) response.header(name, value);
  response.status(status).send(page);
}

export function seeOther(response: Response, url: string): void {
  response.status(303).header('Location', url).send();
}
