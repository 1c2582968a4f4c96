import { URI, TOTP } from 'otpauth';
import type { BrowserJar } from '../support/browser-jar.js';
import type { Sample } from './sample.js';

export const MINUTE = 60_000;

/** Waits for a code that was not used yet, by putting the app's clock forward. */
export async function nextCode(app: Sample, uri: string): Promise<string> {
  await app.passTime(MINUTE / 2);
  return URI.parse(uri).generate({ timestamp: app.now() });
}

/** Starts to turn the factor on, and gives a URI with the secret that the page shows as text. */
export async function propose(jar: BrowserJar): Promise<{ secret: string; uri: string }> {
  await jar.send('/account/factor/on', { method: 'POST' });
  const { text } = await jar.send('/account/factor/confirm');
  const secret = /class="secret">([^<]+)/.exec(text)![1]!.replaceAll(' ', '');
  return { secret, uri: new TOTP({ secret }).toString() };
}

export interface Enrolled {
  secret: string;
  uri: string;
  recoveryCodes: string[];
}

export async function enrol(app: Sample, user: string): Promise<Enrolled> {
  const jar = await app.logIn(user);
  const proposed = await propose(jar);
  const form = { secret: proposed.secret, code: await nextCode(app, proposed.uri) };
  const { text } = await jar.send('/account/factor/confirm', { form });
  const recoveryCodes = [...text.matchAll(/<code>([\w-]+)</g)].map(([, code]) => code!);
  if (recoveryCodes.length === 0) throw new Error(`${user} got no second factor.`);
  return { ...proposed, recoveryCodes };
}
