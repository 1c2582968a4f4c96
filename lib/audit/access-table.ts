import { cellsOf, labelOf, relatedOf, type AccessReport } from './access-report.js';

const WORDS = { allowed: 'yes', denied: '-', depends: 'depends' };

export function renderTable({ roles, entries }: AccessReport): string {
  const rows = [
    ['', 'Target', '(guest)', '(user)', ...roles, 'Rule'],
    ...entries.map((entry) => [
      labelOf(entry),
      entry.target,
      ...cellsOf(entry, roles).map(({ access, records }) => records ?? WORDS[access]),
      [entry.rule, ...relatedOf(entry)].join('; '),
    ]),
    // A role's name may come from a database, and must not steer the terminal.
  ].map((row) => row.map((cell) => cell.replace(/\p{Cc}/gu, '\ufffd')));
  const widths = rows[0]!.map((_, column) =>
    rows.reduce((widest, row) => Math.max(widest, row[column]!.length), 0),
  );
  return rows
    .map((row) =>
      row
        .map((cell, column) => cell.padEnd(widths[column]!))
        .join('  ')
        .trimEnd(),
    )
    .join('\n');
}
