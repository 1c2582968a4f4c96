import { type ChildProcess, fork } from 'node:child_process';
import type { AddressInfo } from 'node:net';

export const REGISTER = new URL('../../scripts/register.js', import.meta.url).href;

export interface FixtureOptions {
  args?: string[];
  /** Added to this process's environment. */
  env?: Record<string, string | undefined>;
  cwd?: string;
  /** Node's own flags. Default: those that load TypeScript from source. */
  execArgv?: string[];
  startTimeout?: number;
}

export interface Fixture {
  port: number;
  /** `http://127.0.0.1:<port>` */
  url: string;
  process: ChildProcess;
  /** All that it has written to stdout and stderr. */
  output(): string;
  stop(): Promise<void>;
}

/**
 * Runs a TypeScript file in plain Node, where no dependency is swapped as it is under jest.
 * Resolves when the file calls `reportPort`, and rejects with its output if it ends before that.
 */
export async function spawnFixture(
  file: string | URL,
  options: FixtureOptions = {},
): Promise<Fixture> {
  const child = fork(file, options.args ?? [], {
    cwd: options.cwd,
    env: { ...process.env, ...options.env },
    execArgv: options.execArgv ?? ['--import', REGISTER],
    stdio: ['ignore', 'pipe', 'pipe', 'ipc'],
  });
  let output = '';
  for (const stream of [child.stdout!, child.stderr!]) {
    stream.setEncoding('utf8').on('data', (text) => (output += text));
  }
  const closed = new Promise<void>((resolve) => child.once('close', () => resolve()));
  const stop = async () => {
    child.kill();
    const impatience = setTimeout(() => child.kill('SIGKILL'), 5_000);
    await closed;
    clearTimeout(impatience);
  };

  let timer: NodeJS.Timeout | undefined;
  try {
    const port = await new Promise<number>((resolve, reject) => {
      const fail = (problem: string) => reject(new Error(`${file} ${problem}:\n${output}`));
      timer = setTimeout(() => fail('reported no port in time'), options.startTimeout ?? 100_000);
      child.on('message', (message: { port?: number }) => message?.port && resolve(message.port));
      child.on('error', reject);
      child.once('close', (code, signal) => fail(`ended (${code ?? signal}) before it listened`));
    });
    return { port, url: `http://127.0.0.1:${port}`, process: child, output: () => output, stop };
  } catch (error) {
    await stop();
    throw error;
  } finally {
    clearTimeout(timer);
  }
}

/** For the fixture to call once it listens, with a port or with `app.getHttpServer()`. */
export function reportPort(listener: number | { address(): unknown }): void {
  const port = typeof listener === 'number' ? listener : (listener.address() as AddressInfo).port;
  if (!process.send) return console.log(`Listening on port ${port}`);
  // A fixture must not outlive a test run that was killed.
  process.once('disconnect', () => process.exit());
  process.send({ port });
}
