import type { Log } from '../foundation/reporter.js';

/** `advice` is worked out only for a line that is written, and may differ between two that are the same. */
export type WarnOnce = (problem: string, advice: () => string) => void;

/** For a mistake that only a request can show, and that every later request would show again. */
export function warningOnce(log: Log, maxLines: number): WarnOnce {
  const written = new Set<string>();
  return (problem, advice) => {
    if (written.has(problem) || written.size === maxLines) return;
    written.add(problem);
    log.warn(`${problem} ${advice()}`);
  };
}
