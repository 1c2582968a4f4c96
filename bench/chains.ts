import { splitPath } from '../lib/chains/ant-pattern.js';
import { ChainTable } from '../lib/chains/chain-table.js';
import { compileChains } from '../lib/chains/chain.js';
import { builtInFilters } from '../lib/filters/built-in-filters.js';
import { medians, ns, range, timed, type Result } from './measure.js';

/** Five shapes of rule, each with a path that it is the first to match. */
const SHAPES = [
  (i: number) => [`/api/v1/res${i}/**`, `/api/v1/res${i}/42/items`],
  (i: number) => [`/api/v1/res${i}/*/edit`, `/api/v1/res${i}/42/edit`],
  (i: number) => [`GET,POST /api/v?/res${i}`, `/api/v2/res${i}`],
  (i: number) => [`/files/**/*.e${i}`, `/files/a/b/report.e${i}`],
  (i: number) => [`/*/admin/area${i}/**`, `/acme/admin/area${i}/users`],
];

const FILTERS = builtInFilters({
  basePath: '',
  loginUrl: undefined,
  successUrl: '/',
  logout: { redirectUrl: '/', methods: ['POST'] },
  hasTenants: false,
});

export async function chainLookup(): Promise<Result[]> {
  const among = (size: number): (() => number) => {
    const rules = [...range(size - 1).map((i) => SHAPES[i % 5]!(i)), ['/**', '/some/other/page']];
    const definitions = rules.map(([key]) => [key!, 'authc'] as const);
    const table = new ChainTable(compileChains(definitions, FILTERS));
    // A thousand paths on both sides, which between them ask for every rule.
    const paths = range(1000).map((i) => rules[i % size]![1]!);
    return timed(1e5, (count) => {
      let right = 0;
      for (let i = 0; i < count; i++) {
        if (table.match('GET', splitPath(paths[i % 1000]!)).exact === table.chains[i % size])
          right++;
      }
      return right;
    });
  };
  const time = await medians(15, { many: among(1000), few: among(10) });
  return [
    {
      work: 'Finding the chain among 1 000 rules',
      ours: ns(time.many),
      beside: `among 10: ${ns(time.few)}`,
      value: time.many / time.few,
      target: { atMost: 1.5 },
    },
  ];
}
