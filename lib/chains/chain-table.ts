import type { AntPattern, Path } from './ant-pattern.js';
import type { Chain } from './chain.js';
import { PatternIndex } from './pattern-index.js';

export interface Match {
  /** The first rule that matches the path exactly as it is spelt. */
  readonly exact: Chain | undefined;
  /** That rule, after each earlier one that matches but for case or a trailing slash. */
  readonly chains: readonly Chain[];
}

/** The rules in order. It never changes: `replaceChains` makes a new one. */
export class ChainTable {
  private readonly index: PatternIndex;

  constructor(readonly chains: readonly Chain[]) {
    this.index = new PatternIndex(chains.map(({ pattern }) => pattern));
  }

  match(method: string, path: Path): Match {
    const chains: Chain[] = [];
    for (const place of this.index.find(path)) {
      const chain = this.chains[place]!;
      if (chain.methods?.has(method) === false) continue;
      chains.push(chain);
      if (chain.pattern.matches(path)) return { exact: chain, chains };
    }
    return { exact: undefined, chains };
  }

  /** The rules that could cover the pattern, in order. */
  above(pattern: AntPattern): Chain[] {
    return this.index.find(pattern).map((place) => this.chains[place]!);
  }

  /** The rules that match some of what a route's pattern does, in order. */
  overlapping(route: AntPattern): Chain[] {
    return this.index.find(route, true).map((place) => this.chains[place]!);
  }

  /**
   * A static server answers for a folder with its `index.html`. A rule for that file counts if it
   * comes before the folder's own, so that `'/': 'anon'` still opens a home page under `'/**'`.
   */
  indexFileChains(method: string, folder: Path): readonly Chain[] {
    const own = this.match(method, folder).exact;
    const file = { segments: [...folder.segments, 'index.html'], trailingSlash: false };
    const { chains } = this.match(method, file);
    if (own === undefined) return chains;
    return chains.filter((chain) => this.isBefore(chain, own));
  }

  private isBefore(chain: Chain, other: Chain): boolean {
    return this.chains.indexOf(chain) < this.chains.indexOf(other);
  }
}
