/** A sentence that offers the nearest known name, or else lists them all. */
export function didYouMean(name: string, known: readonly string[]): string {
  const typed = name.slice(0, 64).toLowerCase();
  const [nearest] = known
    .map((candidate) => ({ candidate, edits: editDistance(typed, candidate.toLowerCase()) }))
    .sort((a, b) => a.edits - b.edits);
  if (nearest === undefined) return 'There is none to choose from.';
  return nearest.edits <= Math.max(2, typed.length / 3)
    ? `Did you mean "${nearest.candidate}"?`
    : `Choose from: ${known.join(', ')}.`;
}

export function editDistance(from: string, to: string): number {
  let row = Array.from({ length: to.length + 1 }, (_, index) => index);
  for (let i = 0; i < from.length; i++) {
    const next = [i + 1];
    for (let j = 0; j < to.length; j++) {
      next.push(Math.min(next[j]! + 1, row[j + 1]! + 1, row[j]! + (from[i] === to[j] ? 0 : 1)));
    }
    row = next;
  }
  return row[to.length]!;
}
