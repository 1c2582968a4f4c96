import type { ServerResponse } from 'node:http';
import { after, type MaybePromise } from '../foundation/maybe-promise.js';
import type { Write, Writer } from './held-response.js';

/** For a writer that goes on although it was told to pause. */
const MAX_QUEUED = 16 * 1024 * 1024;

/**
 * Ends a response at the first event that its client may no longer see. It stands at the response,
 * and so holds for `@Sse`, for a handler that writes events itself, and for middleware.
 */
export class EventStreamWriter {
  private readonly waiting: [Writer, unknown[]][] = [];
  private isChecking = false;
  private isSendingEnd = false;
  private hasEnded = false;
  /** The length of what waits. Past the response's own limit, the writer is told to pause. */
  private queued = 0;
  private owesDrain = false;

  /** `mayContinue` never fails, and may give up once the stream `isFull`. */
  constructor(
    private readonly response: ServerResponse,
    private readonly send: Write,
    private readonly mayContinue: (isFull: () => boolean) => MaybePromise<boolean>,
  ) {}

  write(writer: Writer, args: unknown[]): unknown {
    // On HTTP/2, `end` passes its chunk to `write`.
    if (writer === 'writeHead' || this.isSendingEnd) return this.send(writer, args);
    this.waiting.push([writer, args]);
    this.queued += lengthOf(args[0]);
    this.flush();
    if (writer === 'end') return this.response;
    this.owesDrain ||= this.queued >= this.response.writableHighWaterMark;
    return !this.hasEnded && !this.owesDrain && !this.needsDrain;
  }

  /** On HTTP/2 only the stream knows. */
  private get needsDrain(): boolean {
    const { stream = this.response } = this.response as { stream?: ServerResponse };
    return stream.writableNeedDrain;
  }

  /** What comes during one check shares the next, so that no queue grows behind a slow store. */
  private flush(): void {
    if (this.isChecking || this.waiting.length === 0) return;
    this.isChecking = true;
    const calls = this.waiting.splice(0);
    const passes = !this.hasEnded && this.mayContinue(() => this.queued > MAX_QUEUED);
    void after(passes, (mayPass) => {
      if (!mayPass) this.end();
      for (const [writer, args] of calls) {
        this.queued -= lengthOf(args[0]);
        if (this.hasEnded) fail(args.at(-1));
        else this.sendOrEnd(writer, args);
      }
      this.isChecking = false;
      this.flush();
      if (!this.owesDrain || this.isChecking) return;
      this.owesDrain = false;
      if (!this.hasEnded && !this.needsDrain) this.response.emit('drain');
    });
  }

  /** Node throws for a chunk that is no text, and by now nobody is there to catch it. */
  private sendOrEnd(writer: Writer, args: unknown[]): void {
    this.isSendingEnd = writer === 'end';
    try {
      this.send(writer, args);
      this.hasEnded = writer === 'end';
    } catch (error) {
      this.hasEnded = true;
      this.response.destroy(error as Error);
    }
    this.isSendingEnd = false;
  }

  private end(): void {
    if (this.hasEnded) return;
    this.hasEnded = true;
    // Nest stops the producer only when the connection closes.
    const { socket, req } = this.response;
    this.sendOrEnd('end', req.httpVersionMajor === 1 ? [(): unknown => socket?.destroy?.()] : []);
  }
}

function lengthOf(chunk: unknown): number {
  return typeof chunk === 'string' || chunk instanceof Uint8Array ? chunk.length : 0;
}

function fail(callback: unknown): void {
  if (typeof callback !== 'function') return;
  setImmediate(callback as (error: Error) => void, new Error('The event stream has ended.'));
}
