import { chromium, type Browser } from 'playwright-core';
import { describeWithBinary } from './system.js';

/** Its suite receives the path to give to `launchChromium`. */
export const describeWithChromium = describeWithBinary('chromium');

/** Headless, and able to reach only 127.0.0.2 and 127.0.0.1, which as `plain.test` is no secure site, and under `localhost` is one. */
export function launchChromium(executablePath: string): Promise<Browser> {
  return chromium.launch({
    executablePath,
    timeout: 100_000,
    args: [
      '--disable-gpu',
      '--disable-quic',
      '--disable-background-networking',
      '--disable-component-update',
      '--disable-sync',
      '--no-proxy-server',
      '--host-resolver-rules=MAP plain.test 127.0.0.1, MAP *.localhost 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE 127.0.0.2',
    ],
  });
}
