import { isIPv4, isIPv6 } from 'node:net';

/** The first six groups of an IPv6 address that stands for an IPv4 client: mapped, or through NAT64. */
const IPV4_PREFIXES = ['0:0:0:0:0:ffff', '64:ff9b:0:0:0:0'];

/**
 * One text for all the addresses of one client, however they are spelt. An IPv6 client holds a whole
 * /64, and could otherwise use a new address for each request.
 */
export function networkOf(address: string): string {
  // What is no address may differ with each request, so all of that counts as one client.
  if (!isIPv6(address)) return isIPv4(address) ? address : '';
  const groups = groupsOf(address);
  const prefix = groups.slice(0, 6).map((group) => group.toString(16));
  // In decimal, as in the counts that Redis holds already.
  if (!IPV4_PREFIXES.includes(prefix.join(':'))) return groups.slice(0, 4).join(':');
  return groups
    .slice(6)
    .flatMap((group) => [group >> 8, group & 255])
    .join('.');
}

/** A result of `networkOf`, as people write it. */
export function describeNetwork(network: string): string {
  if (!network.includes(':')) return network;
  return `${network.replace(/\d+/g, (group) => Number(group).toString(16))}::/64`;
}

function groupsOf(address: string): number[] {
  const [withoutZone] = address.split('%');
  const [head = [], tail = []] = withoutZone!
    .split('::')
    .map((half) => (half ? half.split(':').flatMap(readGroup) : []));
  return [...head, ...new Array<number>(8 - head.length - tail.length).fill(0), ...tail];
}

/** The last two groups of any IPv6 address may be written as an IPv4 address. */
function readGroup(text: string): number[] {
  if (!text.includes('.')) return [parseInt(text, 16)];
  const [a, b, c, d] = text.split('.').map(Number) as [number, number, number, number];
  return [a * 256 + b, c * 256 + d];
}
