import { Stream, Writable } from 'node:stream';
import type { GrpcCall } from './grpc.js';

/** What grpc-js keeps behind a call. A call that takes a stream and gives one answer has no other way to end. */
interface InnerCall {
  readonly call?: { sendStatus?(status: { code: unknown; details: unknown }): void };
}

type Emit = (event: string | symbol, ...args: unknown[]) => boolean;

/**
 * Ends a streaming call at the first message, in either direction, for which `end` gives an error.
 * It stands at the call, and so holds for a handler that reads and writes by itself.
 */
export function endStreamAt(call: GrpcCall, end: () => Error | undefined): void {
  if (!(call instanceof Stream)) return;
  const emit = call.emit.bind(call) as Emit;
  let hasEnded = false;

  function mayPass(): boolean {
    const error = hasEnded ? undefined : end();
    if (!error) return !hasEnded;
    hasEnded = true;
    const { code, details } = error as { code?: unknown; details?: unknown };
    if (!(call instanceof Writable)) (call as InnerCall).call?.sendStatus?.({ code, details });
    if (call.listenerCount('error') > 0) emit('error', error);
    return false;
  }

  // A handler must not hear the end of a stream that was cut short, or it would take it for complete.
  call.emit = ((event, ...args) =>
    (event === 'data' ? mayPass() : event !== 'end' || !hasEnded) &&
    emit(event, ...args)) satisfies Emit;
  if (!(call instanceof Writable)) return;
  const write = call.write.bind(call) as (...args: unknown[]) => boolean;
  call.write = (...args: unknown[]): boolean => mayPass() && write(...args);
}
