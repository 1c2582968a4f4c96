import { get } from 'node:http';
import { Controller, Sse } from '@nestjs/common';
import { CurrentSubject, RequiresUser } from 'nestjs-shiro';
import { events, feed } from '../streams/streams.js';
import { listOf } from '../support/heap.js';
import { until } from '../transports/until.js';

@Controller('news')
@RequiresUser()
export class News {
  @Sse() all() {
    return events();
  }

  @Sse('as-bob') async asBob(@CurrentSubject() subject) {
    await subject.runAs('bob');
    return events();
  }
}

/** Streams that end when their app is closed. */
export async function openStreams(port: number, count: number, headers: object, path = '/news') {
  const expected = feed.observers.length + count;
  const streams = listOf(count, () => {
    const stream = { events: 0, hasEnded: false };
    get({ host: '127.0.0.1', port, path, headers: { ...headers }, agent: false }, (response) => {
      response.setEncoding('utf8').on('error', () => undefined);
      response.on('data', (text) => (stream.events += text.match(/^data: /gm)?.length ?? 0));
      response.on('close', () => (stream.hasEnded = true));
    }).on('error', () => undefined);
    return stream;
  });
  await until(() => feed.observers.length === expected);
  return {
    /** How many streams get their `nth` event. The others have ended. */
    async receiving(nth: number) {
      await until(() => streams.every(({ events, hasEnded }) => events >= nth || hasEnded));
      return streams.filter(({ events }) => events >= nth).length;
    },
  };
}
