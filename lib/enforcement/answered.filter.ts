import { Catch, HttpException, type ExceptionFilter } from '@nestjs/common';

/**
 * A filter such as `ssl` has sent the response, or the client has gone. A guard can stop a handler only
 * with an exception, to which Nest would send a response, so `AnsweredFilter` takes this one and does nothing.
 */
export class AnsweredException extends HttpException {}

@Catch(AnsweredException)
class AnsweredFilter implements ExceptionFilter {
  catch(): void {}
}

const FILTER = new AnsweredFilter();
const KEY = '__exceptionFilters__';

/** Nest asks the last of a method's filters first, before the app's own catch-all. */
export function catchAnswered(method: object): void {
  const others = (Reflect.getMetadata(KEY, method) as unknown[] | undefined) ?? [];
  if (!others.includes(FILTER)) Reflect.defineMetadata(KEY, [...others, FILTER], method);
}
