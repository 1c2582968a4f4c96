// Load it with --import: V8 counts calls only in the code that it compiles from then on.
import { Session } from 'node:inspector/promises';

const LIB = new URL('../lib/', import.meta.url).href;

const session = new Session();
session.connect();
await session.post('Profiler.enable');
await session.post('Profiler.startPreciseCoverage', { callCount: true });

/** How many of the module's functions have run since the last call. */
export async function countFunctions(): Promise<number> {
  const { result } = await session.post('Profiler.takePreciseCoverage');
  const functions = result
    .filter(({ url }) => url.startsWith(LIB))
    .flatMap((file) => file.functions);
  // V8 lists the field initializers of a class as a function named "<instance_members_initializer>".
  return functions.filter(
    ({ functionName, ranges }) => ranges[0]!.count > 0 && !functionName.startsWith('<'),
  ).length;
}
