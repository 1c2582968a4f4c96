import { messageOf } from '../errors.js';
import type { MaybePromise } from '../foundation/maybe-promise.js';
import { mayContinue } from '../transports/http/stream-watch.js';
import { EventStreamWriter } from './event-stream.js';
import type { GateState } from './gate-state.js';
import { HeldResponse } from './held-response.js';
import { mustHold } from './must-hold.js';
import { forbidCaching, isEventStream } from './response-head.js';

/** Runs the chains for a response that is held. Unless it gives `true`, it has answered instead. */
export type DecideHeld = (state: GateState) => MaybePromise<boolean>;

/**
 * Holds an answer that comes before the chains have run. Also takes the last look at the headers of
 * any answer, since only they show that it is an event stream.
 */
export function watchResponse(state: GateState, decideHeld: DecideHeld): void {
  const { request } = state;
  const beginHolding = (held: HeldResponse): boolean => {
    if (state.stage === 'deciding') return false;
    // The middleware that answers may have rewritten the URL on its way to a file.
    if (!request.handler) state.followExpress();
    if (!mustHold(state, held.status)) return false;
    state.held = held;
    state.holding = releaseIfPassed(state, held, decideHeld);
    return true;
  };
  new HeldResponse(request.rawResponse, beginHolding, (head, held) => {
    const { rawResponse, subject } = request;
    if (request.hasSetCookie) forbidCaching(rawResponse, head);
    if (held.outlet || !isEventStream(rawResponse, head)) return;
    const stream = request.watchStream();
    held.outlet = new EventStreamWriter(rawResponse, held.send.bind(held), () =>
      mayContinue(subject, stream),
    );
  });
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
