/** The same for the spellings that a database or a directory may take for one name. */
export function foldName(name: string): string {
  const letters = name.normalize('NFKD').replace(/[\p{M}\p{Default_Ignorable_Code_Point}]/gu, '');
  return letters.replace(/\s+/g, ' ').trim().toLowerCase();
}
