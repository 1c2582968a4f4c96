import type { Folder } from './folder-lists.js';

export interface FolderWithPath extends Folder {
  /** Such as `Projects / Search`. */
  path: string;
}

const MAX_PARENTS = 4;

/** Sorted by path. A path names only folders in the list, so it gives away no other's name. */
export function withPaths(folders: Folder[]): FolderWithPath[] {
  const byId = new Map<number | null, Folder>(folders.map((folder) => [folder.id, folder]));
  const pathOf = ({ name, parentId }: Folder, room: number): string => {
    const parent = byId.get(parentId);
    if (!parent) return name;
    return `${room > 0 ? pathOf(parent, room - 1) : '…'} / ${name}`;
  };
  return folders
    .map((folder) => ({ ...folder, path: pathOf(folder, MAX_PARENTS) }))
    .sort((a, b) => a.path.localeCompare(b.path, 'en'));
}
