import type { OutgoingHttpHeaders, ServerResponse } from 'node:http';

export type Writer = 'writeHead' | 'write' | 'end';
export type Write = (writer: Writer, args: unknown[]) => unknown;
export type Writers = Record<Writer, (...args: unknown[]) => unknown>;

const WRITERS: readonly unknown[] = ['writeHead', 'write', 'end'];
const DISCARD_TIMEOUT = 3000;

export const CORS_HEADERS = /^(?:access-control-|vary$)/;

/**
 * Nothing can tell ahead of time that a middleware will answer. So this watches a response, and if
 * `mustHold` says so at its first write, keeps it from the client until it is released or dropped.
 * Meanwhile it looks sent, or Nest and Fastify would go on and answer a second time.
 */
export class HeldResponse {
  status = 0;
  /**
   * What becomes of the writer while it is held. One that is `'paused'` waits for "drain", so that
   * a large file is not read into memory. The others go on to their end, as `discard` needs.
   */
  writer: 'paused' | 'buffered' | 'unheard' = 'paused';
  /** Takes the writes that are no longer held, and passes them on to `send`. */
  outlet: { write: Write } | undefined = undefined;

  private state: 'watching' | 'holding' | 'dropped' | 'open' = 'watching';
  private headers: OutgoingHttpHeaders | undefined = undefined;
  private calls: [Writer, unknown[]][] | undefined = undefined;
  private hasEnded = false;
  private onEnd: (() => void) | undefined = undefined;

  constructor(
    private readonly response: ServerResponse,
    /** Where the writes go on to. One that is missing goes to the response's prototype. */
    private readonly inner: Partial<Writers>,
    private readonly mustHold: (held: HeldResponse) => boolean,
    /** The last look at the headers. It gets the arguments of `writeHead`, if that is being called. */
    private readonly beforeHead?: (head: unknown[], held: HeldResponse) => void,
  ) {}

  get isHolding(): boolean {
    return this.state === 'holding';
  }

  /** Sends what was held, and lets all that follows through. */
  release(): void {
    const { response, calls } = this;
    this.state = 'open';
    this.stopLookingSent();
    response.statusCode = this.status;
    for (const [writer, args] of calls!.splice(0)) this.write(writer, args);
    if (this.hasEnded) return;
    // An event stream flushes its headers, which came too early to do anything.
    response.flushHeaders();
    response.emit('drain');
  }

  /** Drops what was held. Gives a view of the response through which to answer in its place. */
  replace(): ServerResponse {
    const { response } = this;
    this.drop((name) => CORS_HEADERS.test(name));
    // The first writer may go on writing to the response itself, and must stay unheard.
    const write = (writer: Writer, args: unknown[]): unknown => {
      // For as long as the call takes, since `end` itself calls `write` on HTTP/2.
      this.state = 'open';
      try {
        if (writer !== 'writeHead' && !response.headersSent)
          this.write('writeHead', [response.statusCode]);
        return this.write(writer, args);
      } finally {
        this.state = 'dropped';
      }
    };
    return new Proxy(response, {
      get: (target, key): unknown =>
        WRITERS.includes(key)
          ? (...args: unknown[]) => write(key as Writer, args)
          : Reflect.get(target, key),
    });
  }

  /** Sends what was held through another response. */
  copyTo(other: ServerResponse): void {
    other.statusCode = this.status;
    for (const [name, value] of Object.entries(this.headers!)) other.setHeader(name, value!);
    for (const [writer, args] of this.calls!) (other as unknown as Writers)[writer](...args);
    if (!this.hasEnded) other.end();
  }

  /**
   * Waits for the writer to finish, drops what was held, and leaves the response free for another.
   * Gives `false` if the writer does not finish, as that of an event stream never does.
   */
  async discard(headersToKeep: readonly string[]): Promise<boolean> {
    if (!this.hasEnded) {
      let timer: NodeJS.Timeout | undefined;
      await new Promise<void>((resolve) => {
        timer = setTimeout((this.onEnd = resolve), DISCARD_TIMEOUT);
      });
      clearTimeout(timer);
    }
    if (!this.hasEnded) return false;
    this.drop((name) => headersToKeep.includes(name));
    this.response.statusCode = 200;
    this.state = 'open';
    return true;
  }

  /** Takes the place of each write to the response. */
  intercept(writer: Writer, args: unknown[]): unknown {
    const { response } = this;
    if (this.state === 'watching') {
      this.status = writer === 'writeHead' ? (args[0] as number) : response.statusCode;
      if (this.mustHold(this)) this.hold();
      else this.state = 'open';
    }
    if (this.state === 'open') return this.write(writer, args);

    // Compression and sessions write the head again for as long as Node has not stored one.
    const isRepeated = this.hasEnded || (writer === 'writeHead' && this.calls!.length > 0);
    const isKept = this.isHolding && !isRepeated && this.writer !== 'unheard';
    // A writer may wait for the callback of one write before it makes the next.
    if (this.writer !== 'paused' && this.isHolding && typeof args.at(-1) === 'function')
      process.nextTick(args.pop() as () => void);
    if (isKept) this.calls!.push([writer, args]);
    if (writer === 'end') {
      this.hasEnded = true;
      this.onEnd?.();
    }
    return writer === 'write' ? !this.isHolding || this.writer !== 'paused' : response;
  }

  private write(writer: Writer, args: unknown[]): unknown {
    // Node calls `writeHead` from inside the first `write`, too late to hold that one back.
    if (writer !== 'end' && !this.response.headersSent)
      this.beforeHead?.(writer === 'writeHead' ? args : [], this);
    return this.outlet ? this.outlet.write(writer, args) : this.send(writer, args);
  }

  /** The prototype is read late, since Express gives the response another. */
  send(writer: Writer, args: unknown[]): unknown {
    const { response } = this;
    const method = this.inner[writer] ?? (Object.getPrototypeOf(response) as Writers)[writer];
    return method.apply(response, args);
  }

  private hold(): void {
    this.state = 'holding';
    this.calls = [];
    this.headers = this.response.getHeaders();
    Object.defineProperties(this.response, {
      headersSent: { configurable: true, value: true },
      writableEnded: { configurable: true, get: () => this.hasEnded },
    });
  }

  private stopLookingSent(): void {
    Reflect.deleteProperty(this.response, 'headersSent');
    Reflect.deleteProperty(this.response, 'writableEnded');
  }

  /** What the chain has set since the response was held, such as a `Location`, stays. */
  private drop(keeps: (header: string) => boolean): void {
    const { response } = this;
    this.state = 'dropped';
    this.stopLookingSent();
    for (const [name, held] of Object.entries(this.headers!)) {
      if (keeps(name)) continue;
      const added = [response.getHeader(name) ?? []]
        .flat()
        .filter((value) => ![held].flat().includes(value));
      if (added.length > 0) response.setHeader(name, added.map(String));
      else response.removeHeader(name);
    }
  }
}

/** Puts a `HeldResponse` before the writes to this response. */
export function holdIf(response: ServerResponse, mustHold: (held: HeldResponse) => boolean): void {
  const held = new HeldResponse(response, ownWritersOf(response), mustHold);
  const writers = response as unknown as Writers;
  writers.writeHead = (...args) => held.intercept('writeHead', args);
  writers.write = (...args) => held.intercept('write', args);
  writers.end = (...args) => held.intercept('end', args);
}

/** What other code has put on the response itself. */
export function ownWritersOf(response: ServerResponse): Partial<Writers> {
  const writers = response as unknown as Writers;
  return {
    writeHead: Object.hasOwn(response, 'writeHead') ? writers.writeHead : undefined,
    write: Object.hasOwn(response, 'write') ? writers.write : undefined,
    end: Object.hasOwn(response, 'end') ? writers.end : undefined,
  };
}
