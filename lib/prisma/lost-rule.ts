import { ConfigurationError } from '../adapter/index.js';

type Where = Record<string, unknown>;

/**
 * Joins the rule to the caller's filter so that it cannot be lost unnoticed. Their keys stay at the
 * top, where `findUnique` and `update` look for a unique one, so the rule has to stand in `AND`.
 *
 * A query extension gets a plain copy, and may set an `AND` of its own. Only functions survive that
 * copying, and Prisma calls each `toJSON` as it sends the query. So one stands beside the rule, and
 * another under a key of its own, which vanishes if the first was called too and else throws.
 */
export function guardRule({ AND = [], ...rest }: Where, rule: Where, onRead: () => void): Where {
  let hasSeenRule = false;
  const besideRule = {
    toJSON(): Where {
      hasSeenRule = true;
      onRead();
      return {};
    },
  };
  const takeSeen = (): boolean => {
    const hadSeen = hasSeenRule;
    hasSeenRule = false;
    return hadSeen;
  };
  // An extension may have moved `AND` to the end. Prisma calls this once it has read all keys.
  const later = { toJSON: (): undefined => (takeSeen() ? undefined : refuseLostRule()) };
  const check = { toJSON: (): object | undefined => (takeSeen() ? undefined : later) };
  return { ...rest, AND: [AND, rule, besideRule].flat(), $shiro: check };
}

/** The same for a filter that the app is handed, and that it must not spread. */
export function joinRule(where: Where, rule: Where, onRead: () => void): Where {
  const joined = guardRule(where, rule, onRead);
  // A spread reads symbols, and Prisma does not.
  return Object.defineProperty(joined, Symbol('spread'), { enumerable: true, get: refuseSpread });
}

function refuseLostRule(): never {
  throw new ConfigurationError(
    'Something has replaced the AND that toPrisma() made or fromPrisma() sent, and the rule with it. In a query extension, keep it: AND: [args.where.AND ?? [], yours].flat().',
  );
}

function refuseSpread(): never {
  throw new ConfigurationError(
    'An AND beside a spread of toPrisma() would replace the rule. Write toPrisma(permitted, where).',
  );
}
