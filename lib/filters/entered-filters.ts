import type { ServerResponse } from 'node:http';
import { messageOf, quote } from '../errors.js';
import { isPending, type MaybePromise } from '../foundation/maybe-promise.js';
import type { Log } from '../foundation/reporter.js';
import type { Verdict } from '../subject/verdict.js';
import type { Filter, FilterContext } from './filter.js';

export interface EnteredFilter {
  readonly name: string;
  readonly filter: Filter;
  readonly context: FilterContext;
  readonly args: readonly string[];
}

/** Runs `postHandle` and `afterCompletion` for the users' filters that one request has entered. */
export class EnteredFilters {
  private readonly entered: EnteredFilter[] = [];
  private failure: { error: unknown } | undefined = undefined;
  private hasPostHandled = false;
  /** The response, and each piece of work that must end before `afterCompletion`. */
  private open = 0;

  constructor(
    private readonly response: ServerResponse | undefined,
    private readonly log: Log,
  ) {}

  get isEmpty(): boolean {
    return this.entered.length === 0;
  }

  enter(entered: EnteredFilter): void {
    if (!entered.filter.postHandle && !entered.filter.afterCompletion) return;
    // A chain runs a second time if the user has changed, but the request ends only once.
    if (this.entered.some(({ args }) => args === entered.args)) return;
    if (this.entered.unshift(entered) > 1) return;
    const { response } = this;
    const release = this.hold();
    if (!response || response.destroyed || response.writableFinished) setImmediate(release);
    else response.once('finish', release).once('close', release);
  }

  /** Keeps `afterCompletion` waiting, since a client that hangs up does not stop the handler. */
  hold(): () => void {
    let isHeld = true;
    this.open++;
    return () => {
      if (isHeld && --this.open === 0 && !this.isEmpty) void this.complete();
      isHeld = false;
    };
  }

  fail(error: unknown): void {
    this.failure ??= { error };
  }

  /** No handler runs behind chains that refuse or answer, and the response may end before they do. */
  during(chains: MaybePromise<Verdict>): MaybePromise<Verdict> {
    if (!isPending(chains)) return this.note(chains);
    const release = this.hold();
    return (
      Promise.resolve(chains)
        .then(
          (verdict) => this.note(verdict),
          (error: unknown) => {
            this.fail(error);
            throw error;
          },
        )
        // A turn later, by when a refusal has become the exception that `afterCompletion` gets.
        .finally(() => (this.isEmpty ? release() : void setImmediate(release)))
    );
  }

  private note(verdict: Verdict): Verdict {
    if (verdict !== true) this.hasPostHandled = true;
    return verdict;
  }

  async postHandle(): Promise<void> {
    if (this.hasPostHandled) return;
    this.hasPostHandled = true;
    for (const { filter, context, args } of this.entered) await filter.postHandle?.(context, args);
  }

  private async complete(): Promise<void> {
    // What no controller answered, such as a file, has only now been handled.
    if (!this.failure && (this.response?.statusCode ?? 200) < 400) {
      await this.postHandle().catch((error: unknown) => this.fail(error));
    }
    for (const { name, filter, context, args } of this.entered.splice(0)) {
      try {
        await filter.afterCompletion?.(context, this.failure?.error, args);
      } catch (error) {
        this.log.error(
          `afterCompletion of the filter ${quote(name)} failed: ${quote(messageOf(error))}`,
        );
      }
    }
  }
}
