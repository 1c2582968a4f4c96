import { hash } from 'node:crypto';
import {
  cellsOf,
  labelOf,
  relatedOf,
  type AccessEntry,
  type AccessReport,
} from './access-report.js';

const STYLE = `
:root { color-scheme: light dark; --ink: #1c2430; --soft: #5a6675; --line: #dde2e8; --page: #fff;
  --open: #fff3d6; --flag: #8a4b00; --yes: #11683a; --yes-bg: #dff5e7; --maybe: #1f55a8; --maybe-bg: #e4edfc; }
@media (prefers-color-scheme: dark) { :root { --ink: #e6eaf0; --soft: #9aa6b5; --line: #333c48; --page: #161b22;
  --open: #3a2e12; --flag: #ffc670; --yes: #8ee0b0; --yes-bg: #153524; --maybe: #a5c6ff; --maybe-bg: #1a2c4a; } }
body { margin: 0; padding: 1.5rem 2rem; font: 15px/1.45 system-ui, sans-serif; color: var(--ink); background: var(--page); }
h1 { margin: 0; font-size: 1.5rem; }
p { margin: .25rem 0 1rem; color: var(--soft); }
form { display: flex; flex-wrap: wrap; gap: .5rem 1.25rem; align-items: center; margin-bottom: 1rem; }
input[type=search] { width: 22rem; max-width: 100%; margin-left: .5rem; padding: .4rem .6rem; font: inherit; }
output, small, .denied { color: var(--soft); }
table { width: 100%; border-collapse: collapse; }
th, td { padding: .4rem .6rem; border-bottom: 1px solid var(--line); text-align: left; vertical-align: top; }
thead th { position: sticky; top: 0; background: var(--page); box-shadow: 0 2px 0 var(--line); }
tbody th { min-width: 15rem; font: 14px/1.55 ui-monospace, monospace; overflow-wrap: anywhere; }
tbody th b { display: inline-block; min-width: 4em; }
small { display: block; font: 12px/1.4 system-ui, sans-serif; }
.who { text-align: center; }
.open { background: var(--open); }
.open strong { color: var(--flag); }
.allowed, .depends, .scoped { padding: .1rem .5rem; border-radius: 1rem; font-size: 13px; font-weight: 600; }
.allowed { color: var(--yes); background: var(--yes-bg); }
.depends { color: var(--maybe); background: var(--maybe-bg); }
.scoped { display: inline-block; border-radius: .6rem; color: var(--yes); box-shadow: inset 0 0 0 1px; }
`;

const SCRIPT = `
const form = document.querySelector('form');
const rows = [...document.querySelectorAll('tbody tr')];
function narrow() {
  const words = form.search.value.toLowerCase().split(/\\s+/);
  for (const row of rows) {
    const isFound = words.every((word) => row.dataset.text.includes(word));
    row.hidden = !isFound || (form.open.checked && !row.classList.contains('open'));
  }
  form.count.value = rows.filter((row) => !row.hidden).length + ' of ' + rows.length + ' shown';
}
form.addEventListener('input', narrow);
form.addEventListener('submit', (event) => event.preventDefault());
narrow();
`;

const WORDS = { allowed: 'yes', denied: 'no', depends: 'depends' };

/** One page that loads nothing, and whose policy lets nothing but its own script run. */
export function renderPage({ roles, entries }: AccessReport): string {
  const source = (text: string): string => `'sha256-${hash('sha256', text, 'base64')}'`;
  const open = entries.filter(isOpen).length;
  const headings = ['<i>guest</i>', '<i>no role</i>', ...roles.map(escape)];
  return `<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src ${source(STYLE)}; script-src ${source(SCRIPT)}">
<title>Access map</title>
<style>${STYLE}</style>
</head>
<body>
<main>
<h1>Access map</h1>
<p>${entries.length} handlers, of which ${open} can be reached with no login. Files and other paths without a handler are not listed. Each column is someone who has only that role. “Depends” turns on the request or on a user's own grants.${entries.some((entry) => entry.records ?? entry.userRecords) ? ' An outlined answer names the records that it holds for.' : ''}</p>
<form role="search">
<label>Search<input type="search" name="search" placeholder="path, handler, role or permission"></label>
<label><input type="checkbox" name="open"> Only open ones</label>
<output name="count"></output>
</form>
<table>
<thead><tr><th scope="col">Target</th><th scope="col">Rule</th>${headings.map((heading) => `<th scope="col" class="who">${heading}</th>`).join('')}</tr></thead>
<tbody>
${entries.map((entry) => renderRow(entry, roles)).join('\n')}
</tbody>
</table>
</main>
<script>${SCRIPT}</script>
</body>
</html>
`;
}

function renderRow(entry: AccessEntry, roles: readonly string[]): string {
  const { target, handler, rule, chain, decorators } = entry;
  const related = relatedOf(entry);
  const origin = [chain ?? [], decorators].flat().join(' · ');
  const text = [labelOf(entry), target, handler, rule, origin, ...related].join(' ').toLowerCase();
  const cells = cellsOf(entry, roles).map(
    ({ access, records }) =>
      `<td class="who"><span class="${records === undefined ? access : 'scoped'}">${escape(records ?? WORDS[access])}</span></td>`,
  );
  return [
    `<tr data-text="${escape(text)}"${isOpen(entry) ? ' class="open"' : ''}>`,
    `<th scope="row"><b>${escape(labelOf(entry))}</b> ${escape(target)}<small>${escape(handler)}</small></th>`,
    `<td>${isOpen(entry) ? `<strong>${escape(rule)}</strong>` : escape(rule)}${[origin, ...related].map((line) => `<small>${escape(line)}</small>`).join('')}</td>`,
    ...cells,
    '</tr>',
  ].join('');
}

function isOpen({ guest }: AccessEntry): boolean {
  return guest !== 'denied';
}

function escape(text: string): string {
  return text.replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
}
