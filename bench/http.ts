import type { Fixture } from '../test/support/spawn-fixture.js';
import { ask, load, startServer, type Call } from './load.js';
import { interleave, median, type Result } from './measure.js';

const VARIANTS = {
  identify: { label: '`identify`', express: 0.93, fastify: 0.88 },
  session: { label: 'session cookie', express: 0.8, fastify: 0.8 },
  token: { label: 'session token', express: 0.8, fastify: 0.8 },
  basic: { label: 'Basic', express: 0.8, fastify: 0.8 },
  cold: { label: '`identify`, nothing cached' },
  casl: { label: 'a CASL guard instead' },
  casbin: { label: 'a casbin guard instead' },
};

const NAMES = { express: 'Express', fastify: 'Fastify' };

/** Two processes of one server can differ by 7% for as long as they live, so each is started anew. */
const STARTS = 7;
const ROUNDS = 7;
const ROUND_SECONDS = 0.4;
const WARM_UP_SECONDS = 3;

interface Sample {
  rate: number;
  cpu: number;
}

async function headersFor(variant: string, { url }: Fixture, username: string): Promise<string> {
  if (variant === 'basic') return `Authorization: Basic ${btoa(`${username}:secret`)}\r\n`;
  if (variant === 'token') {
    const answer = await fetch(`${url}/token/${username}`, { method: 'POST' });
    return `Authorization: Bearer ${((await answer.json()) as { token: string }).token}\r\n`;
  }
  if (variant !== 'session') return `X-User: ${username}\r\n`;
  const body = new URLSearchParams({ username, password: 'secret' });
  const { headers } = await fetch(`${url}/login`, { method: 'POST', body });
  return `Cookie: ${headers.getSetCookie()[0]!.split(';')[0]}\r\n`;
}

/** Checks that the server refuses whom it should, warms it up, and gives one round of measuring. */
async function prepare(variant: string, server: Fixture): Promise<() => Promise<Sample>> {
  if (variant !== 'bare') {
    const headers = await headersFor(variant, server, 'mallory');
    await load(server.port, 1, () => ({ path: '/docs/1', headers, status: 403 }));
  }
  const headers = await headersFor(variant, server, 'alice');
  const callFor = (id: number): Call => ({
    path: `/docs/${id}`,
    headers,
    status: 200,
    body: `{"id":"${id}"}`,
  });
  const round = async (count: number): Promise<Sample> => {
    const [cpu, start] = [await ask(server, 'cpu'), performance.now()];
    await load(server.port, count, callFor);
    const rate = (count / (performance.now() - start)) * 1000;
    return { rate, cpu: ((await ask(server, 'cpu')) - cpu) / count };
  };
  let rate = 1000;
  for (const end = performance.now() + WARM_UP_SECONDS * 1000; performance.now() < end;) {
    ({ rate } = await round(Math.ceil(rate * ROUND_SECONDS)));
  }
  return () => round(Math.ceil(rate * ROUND_SECONDS));
}

async function measureOnce(adapter: string): Promise<Record<string, Sample[]>> {
  const servers: Fixture[] = [];
  try {
    const sides: Record<string, () => Promise<Sample>> = {};
    for (const variant of ['bare', ...Object.keys(VARIANTS)]) {
      servers.push(await startServer(adapter, variant));
      sides[variant] = await prepare(variant, servers.at(-1)!);
    }
    return await interleave(ROUNDS, sides);
  } finally {
    await Promise.all(servers.map((server) => server.stop()));
  }
}

export async function requests(adapter: 'express' | 'fastify'): Promise<Result[]> {
  const samples: Record<string, Sample[]> = {};
  for (let start = 0; start < STARTS; start++) {
    for (const [variant, rounds] of Object.entries(await measureOnce(adapter)))
      (samples[variant] ??= []).push(...rounds);
  }
  const summary = (variant: string): string => {
    const rate = Math.round(median(samples[variant].map((each) => each.rate)));
    return `${rate.toLocaleString('en')}/s, ${median(samples[variant].map(({ cpu }) => cpu)).toFixed(1)} µs`;
  };
  const name = NAMES[adapter];
  const ratio = (variant: string, other: string): number =>
    median(samples[variant].map(({ rate }, round) => rate / samples[other][round].rate));
  return [
    ...Object.entries(VARIANTS).map(([variant, about]) => ({
      work: `${name}, ${about.label}`,
      ours: summary(variant),
      beside: `bare: ${summary('bare')}`,
      value: ratio(variant, 'bare'),
      target: adapter in about ? { atLeast: about[adapter] } : undefined,
    })),
    {
      work: `${name}, session token against cookie`,
      ours: summary('token'),
      beside: `cookie: ${summary('session')}`,
      value: ratio('token', 'session'),
      target: { atLeast: 1 },
    },
  ];
}

/** How many different functions of the module one warm request runs. */
export async function functionsOfRequest(): Promise<Result[]> {
  const results: Result[] = [];
  const counter = ['--import', new URL('./functions.ts', import.meta.url).href];
  for (const [adapter, name] of Object.entries(NAMES)) {
    for (const variant of ['identify', 'session', 'basic'] as const) {
      const server = await startServer(adapter, variant, counter);
      try {
        const headers = await headersFor(variant, server, 'alice');
        const count = async (): Promise<number> => {
          await load(server.port, 1, () => ({ path: '/docs/1', headers, status: 200 }));
          return ask(server, 'functions');
        };
        // The first request fills the caches, and one may put off the session's time-out.
        const value = Math.min(await count(), await count(), await count());
        const work = `Functions in a request: ${name}, ${VARIANTS[variant].label}`;
        results.push({ work, ours: String(value), value, target: { atMost: 70 } });
      } finally {
        await server.stop();
      }
    }
  }
  return results;
}
