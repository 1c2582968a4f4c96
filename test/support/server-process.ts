import { spawn, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';

const isListening = (port: number, host: string) =>
  new Promise<boolean>((resolve) => {
    const socket = connect(port, host, () => (socket.destroy(), resolve(true)));
    socket.on('error', () => resolve(false));
  });

/** A program that stays in the foreground and listens on a port of loopback. */
export function serverProcess(binary: string, args: string[], port: number, host = '127.0.0.1') {
  let child: ChildProcess | undefined;
  const kill = () => child?.kill('SIGKILL');
  return {
    async start() {
      if (child) return;
      let log = '';
      child = spawn(binary, args);
      for (const stream of [child.stdout!, child.stderr!])
        stream.on('data', (chunk) => (log += chunk));
      process.once('exit', kill);
      child.once('exit', () => ((child = undefined), process.off('exit', kill)));
      while (!(await isListening(port, host))) {
        if (!child) throw new Error(`${binary} did not start:\n${log}`);
        await sleep(25);
      }
    },
    async crash() {
      if (kill()) await once(child!, 'exit');
    },
    /** It keeps its connections and takes new ones, but answers none. */
    freeze: () => void child?.kill('SIGSTOP'),
    thaw: () => void child?.kill('SIGCONT'),
  };
}
