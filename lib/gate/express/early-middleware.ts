import type { ServerResponse } from 'node:http';
import type { GateState } from '../gate-state.js';
import type { Layer, Middleware, Next } from './layers.js';
import { ExpressLookAhead, type RanAhead } from './look-ahead.js';

/**
 * The middleware of `main.ts` that has no path. It is the gate's one way to the look-ahead, which
 * does nothing in an app that mounts all such middleware before what the chains protect.
 */
export class EarlyMiddleware {
  private readonly all: Middleware[] = [];
  /** For a layer of the app's stack: how many of them have had their turn once it has. */
  private readonly positions = new WeakMap<object, number>();
  private readonly ranAhead = new WeakMap<GateState, RanAhead>();

  /** Takes each layer of the stack in order, with `run` if it is such a middleware. */
  add(layer: Layer, run?: Middleware): void {
    if (run) this.all.push(run);
    this.positions.set(layer, this.all.length);
  }

  /** Unset if all of them have had their turn. */
  lookAheadFor(state: GateState): ExpressLookAhead | undefined {
    const later = this.all.slice(state.layer && this.positions.get(state.layer));
    if (later.length === 0) return undefined;
    const ranAhead = this.ranAhead.get(state) ?? (new Map() as RanAhead);
    this.ranAhead.set(state, ranAhead);
    return new ExpressLookAhead(state, later, ranAhead);
  }

  /** Whether a look-ahead that is under way has come to a route, and must stop there. */
  stops({ request }: GateState, response: ServerResponse): boolean {
    return (request.lookAhead as ExpressLookAhead | undefined)?.stopsAt(response) === true;
  }

  /** Goes on past a middleware that has run ahead of its turn. Says whether it is one. */
  passes(state: GateState, run: Middleware, next: Next): boolean {
    const ranAhead = this.ranAhead.get(state);
    const resume = ranAhead?.get(run);
    if (!resume) return false;
    ranAhead!.delete(run);
    resume(next);
    return true;
  }
}
