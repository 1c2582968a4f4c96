/** Running apps hold keys and notices in this format, so a change needs a new version. */
const FORMAT = 'v1';

/** The names in Redis. Those that end in a colon are followed by an id, a tag or a login's key. */
export interface Keys {
  readonly session: string;
  readonly tag: string;
  readonly index: string;
  readonly older: string;
  readonly throttle: string;
  readonly position: string;
  readonly channel: string;
}

export function keysFor(prefix: string, database: number): Keys {
  const start = `${prefix}${FORMAT}:`;
  return {
    session: `${start}session:`,
    tag: `${start}tag:`,
    index: `${start}index`,
    older: `${start}older`,
    throttle: `${start}throttle:`,
    position: `${start}position`,
    // Unlike keys, channels are common to all the databases of a server.
    channel: `${start}notices:${database}`,
  };
}
