import type { ServerResponse } from 'node:http';
import { messageOf } from '../errors.js';
import type { MaybePromise } from '../foundation/maybe-promise.js';
import { checkStream } from '../overload/stream-check.js';
import { mayContinue } from '../transports/http/stream-watch.js';
import { EventStreamWriter } from './event-stream.js';
import type { GateState } from './gate-state.js';
import { HeldResponse, ownWritersOf, type Writer, type Writers } from './held-response.js';
import { mustHold } from './must-hold.js';
import { forbidCaching, isEventStream } from './response-head.js';

/** Runs the chains for a response that is held. Unless it gives `true`, it has answered instead. */
export type DecideHeld = (state: GateState) => MaybePromise<boolean>;

type WatchedResponse = ServerResponse & Record<symbol, GateState>;

/**
 * Stands before the writes of one app's responses. It holds an answer that comes before the chains
 * have run, and reviews an event stream, which any handler can start. A controller's ordinary answer
 * passes with one look at its head, and nothing is built for it.
 */
export class ResponseWatch {
  private readonly key = Symbol('nestjs-shiro.response');
  /** The same three functions serve every response. */
  private readonly writers: Writers;

  constructor(decideHeld: DecideHeld) {
    const { key } = this;
    const writerFor = (writer: Writer): Writers[Writer] =>
      function (this: WatchedResponse, ...args): unknown {
        const state = this[key]!;
        if (state.watched ?? needsWatching(state, writer, args))
          return (state.watched ??= watchClosely(state, decideHeld)).intercept(writer, args);
        const { rawResponse } = state.request;
        const inner =
          state.innerWriters[writer] ?? (Object.getPrototypeOf(rawResponse) as Writers)[writer];
        return inner.apply(rawResponse, args);
      };
    this.writers = {
      writeHead: writerFor('writeHead'),
      write: writerFor('write'),
      end: writerFor('end'),
    };
  }

  /** On the response itself, since any Express app that it passes through gives it another prototype. */
  watch(state: GateState): void {
    const response = state.request.rawResponse as WatchedResponse;
    const writers = response as unknown as Writers;
    // Fastify's `routing()` sends a response through the app a second time.
    const earlier = response[this.key];
    state.innerWriters = earlier?.innerWriters ?? ownWritersOf(response);
    state.watched = earlier?.watched;
    response[this.key] = state;
    if (earlier) return;
    writers.writeHead = this.writers.writeHead;
    writers.write = this.writers.write;
    writers.end = this.writers.end;
  }
}

function needsWatching({ stage, request }: GateState, writer: Writer, args: unknown[]): boolean {
  const { rawResponse } = request;
  if (stage !== 'deciding' || request.hasSetCookie) return true;
  if (writer === 'end' || rawResponse.headersSent) return false;
  return isEventStream(rawResponse, writer === 'writeHead' ? args : []);
}

function watchClosely(state: GateState, decideHeld: DecideHeld): HeldResponse {
  const { request } = state;
  const { rawResponse, subject } = request;
  const beginHolding = (held: HeldResponse): boolean => {
    if (state.stage === 'deciding') return false;
    // The middleware that answers may have rewritten the URL on its way to a file.
    if (!request.handler) state.followExpress();
    if (!mustHold(state, held.status)) return false;
    state.held = held;
    state.holding = releaseIfPassed(state, held, decideHeld);
    return true;
  };
  const beforeHead = (head: unknown[], held: HeldResponse): void => {
    if (request.hasSetCookie) forbidCaching(rawResponse, head);
    if (held.outlet || !isEventStream(rawResponse, head)) return;
    const stream = request.watchStream();
    held.outlet = new EventStreamWriter(rawResponse, held.send.bind(held), (isFull) =>
      checkStream(() => mayContinue(subject, stream), subject.reporter.log, isFull),
    );
  };
  return new HeldResponse(rawResponse, state.innerWriters, beginHolding, beforeHead);
}

async function releaseIfPassed(
  state: GateState,
  held: HeldResponse,
  decide: DecideHeld,
): Promise<boolean> {
  try {
    // The middleware is still in the middle of its write.
    await Promise.resolve();
    if (!(await decide(state))) return false;
    state.holding = undefined;
    held.release();
    return true;
  } catch (error) {
    const { subject, rawResponse } = state.request;
    subject.reporter.log.error(`A held response could not be sent: ${messageOf(error)}`);
    rawResponse.destroy();
    return false;
  }
}
