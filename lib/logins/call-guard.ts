import type { CanActivate, HttpException } from '@nestjs/common';
import { ExecutionContextHost } from '@nestjs/core/helpers/execution-context-host.js';
import { isObservable, lastValueFrom } from 'rxjs';
import { messageOf, quote } from '../errors.js';
import type { HttpRequest } from '../filters/http-request.js';
import { withoutCredentials } from './without-credentials.js';

// Stand-ins with no metadata, for guards that use Reflector.
class NoController {}
function noHandler(): void {}

/** Calls one of the app's guards outside of Nest's pipeline. `undefined` if it admits the request. */
export async function refusalOf(
  guard: CanActivate,
  from: HttpRequest,
): Promise<string | undefined> {
  const { request, response, handler } = from;
  // One login serves all the fields of an operation, so no one field's metadata may shape it.
  const own = handler?.getType<string>() === 'graphql' ? undefined : handler;
  const context = new ExecutionContextHost(
    // The third is what a guard written for GraphQL takes for its context.
    [request, response, Object.assign(() => undefined, { req: request })],
    own?.getClass() ?? NoController,
    own?.getHandler() ?? noHandler,
  );
  try {
    const result = await guard.canActivate(context);
    const admits = isObservable(result)
      ? await lastValueFrom(result, { defaultValue: false })
      : result;
    return admits ? undefined : 'returned false';
  } catch (error) {
    const status = (error as Partial<HttpException> | undefined)?.getStatus?.();
    if (status !== 401 && status !== 403) throw error;
    const message = withoutCredentials(messageOf(error), from);
    return `threw ${status} ${quote(message)}`;
  }
}
