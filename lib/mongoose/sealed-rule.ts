import { createHash } from 'node:crypto';
import type { Mongoose } from 'mongoose';
import { ConfigurationError } from '../adapter/index.js';
import type { Filter } from './storage.js';

// Mongoose rewrites a filter before it sends it: it runs setters on the values, translates aliases,
// and applies `strictQuery` and `sanitizeFilter`. So the rule travels in an object that Mongoose
// cannot look into and does not copy. The driver calls its `toBSON` as it sends the query.

/** The caller's filter and the rule. Their keys stand inside `$and`, so that none can replace ours. */
export function joinRule(
  base: Mongoose,
  own: object,
  rule: Filter,
  onRead?: () => void,
): { $and: object[] } {
  let isSent = false;
  const sealed = new SealedRule(base, rule, () => {
    isSent = true;
    onRead?.();
  });
  const check = new LostRuleCheck(() => {
    if (!isSent) refuseLostRule();
    isSent = false;
  });
  const joined = { $and: [own, sealed], $comment: base.trusted(check) };
  return joined;
}

class SealedRule {
  readonly _id: object;
  readonly #rule: Filter;
  readonly #onSend: () => void;

  constructor(base: Mongoose, rule: Filter, onSend: () => void) {
    this.#rule = rule;
    this.#onSend = onSend;
    // This is all that a deep copy keeps. MongoDB knows no such type, so it refuses the copy with this
    // text. The hash keeps users apart in a cache that goes by the filter.
    const hash = createHash('sha256').update(
      base.mongo.BSON.EJSON.stringify(rule, { relaxed: false }),
    );
    const $type = `The filter of toMongoose() cannot be copied, or given by a function as a match. Pass it on as it is. (${hash.digest('base64url')})`;
    this._id = base.trusted({ $type });
  }

  toBSON(): Filter {
    this.#onSend();
    return this.#rule;
  }
}

/**
 * `{ ...filter, $and }` replaces the rule, and a spread cannot be refused, since Mongoose spreads
 * filters too. So this stands under a later key, and throws unless the rule was sent just before it.
 */
class LostRuleCheck {
  readonly #check: () => void;

  constructor(check: () => void) {
    this.#check = check;
  }

  /** Mongoose casts a `$comment` by calling this, and keeps what it gives. */
  toString(): this {
    return this;
  }

  toBSON(): string {
    this.#check();
    return 'nestjs-shiro';
  }
}

function refuseLostRule(): never {
  throw new ConfigurationError(
    'Something has replaced the $and that toMongoose() made or fromMongoose() sent, and the rule with it. Give your own filter to toMongoose(permitted, model, filter), and in middleware call this.and([yours]).',
  );
}
