import { BlockList, isIP } from 'node:net';
import { ConfigurationError, quote } from '../errors.js';
import type { FilterCompiler } from './step.js';

/** `ip[10.0.0.0/8, !10.0.0.7, ::1]` admits the listed addresses, less those after a `!`. */
export const ipFilter: FilterCompiler = (args, reason) => {
  const admitted = new BlockList();
  const excluded = new BlockList();
  if (args.every((arg) => arg.startsWith('!'))) {
    throw new ConfigurationError(
      'It admits no address. List some, as in ip[127.0.0.1, 10.0.0.0/8].',
    );
  }
  for (const arg of args) {
    if (arg.startsWith('!')) addRange(excluded, arg.slice(1));
    else addRange(admitted, arg);
  }
  return {
    role: 'access',
    demand: () => ({ varies: true }),
    run({ address }) {
      const family = familyOf(address);
      const passes = family && admitted.check(address, family) && !excluded.check(address, family);
      return passes === true || { kind: 'blocked', reason };
    },
  };
};

function familyOf(address: string): 'ipv4' | 'ipv6' | undefined {
  const version = isIP(address);
  return version === 0 ? undefined : version === 4 ? 'ipv4' : 'ipv6';
}

function addRange(list: BlockList, range: string): void {
  const [, address = '', bits] = /^([^/]+)(?:\/(\d{1,3}))?$/.exec(range) ?? [];
  const family = familyOf(address);
  const width = family === 'ipv4' ? 32 : 128;
  if (!family || Number(bits ?? 0) > width) {
    throw new ConfigurationError(
      `${quote(range)} is no address or range. Write one as 10.0.0.0/8.`,
    );
  }
  list.addSubnet(address, Number(bits ?? width), family);
}
