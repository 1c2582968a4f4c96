import { get } from 'node:http';
import { afterEach } from '@jest/globals';
import { map, Subject as Feed } from 'rxjs';
import type { TestApp } from '../support/app.js';
import { until } from '../transports/until.js';

export const feed = new Feed<string>();
export const events = () => feed.pipe(map((data) => ({ data })));

interface Stream {
  data: string[];
  hasEnded: boolean;
  close(): void;
}

/** Its streams are closed after each test. Opening one resolves once its producer runs. */
export function streamOpener(app: () => TestApp) {
  const requests: { destroy(): unknown }[] = [];
  afterEach(async () => {
    for (const request of requests.splice(0)) request.destroy();
    await until(() => !feed.observed);
  });
  return async (path: string, headers = {}): Promise<Stream> => {
    const stream: Stream = { data: [], hasEnded: false, close: () => void request.destroy() };
    const options = { host: '127.0.0.1', port: app().port, path, headers, agent: false };
    const request = get(options, (response) => {
      response.setEncoding('utf8').on('error', () => undefined);
      response.on('data', (text) => stream.data.push(...(text.match(/(?<=^data: ).*/gm) ?? [])));
      response.on('close', () => (stream.hasEnded = true));
    });
    requests.push(request.on('error', () => undefined));
    await until(() => feed.observed);
    return stream;
  };
}

/** Whether the next event arrives, or the stream ends without it. */
export async function delivers(stream: Stream): Promise<boolean> {
  const count = stream.data.length;
  feed.next('news');
  await until(() => stream.hasEnded || stream.data.length > count);
  return stream.data.length > count;
}
