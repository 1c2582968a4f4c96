import { execFileSync, spawnSync } from 'node:child_process';
import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { checkout, temporaryFolder } from '../package/install.js';
import { describeIf } from '../support/system.js';

export function describeWithCommit(commit: string) {
  const isThere = spawnSync('git', ['cat-file', '-e', commit], { cwd: checkout }).status === 0;
  return describeIf(isThere, 'the whole git history (git fetch --unshallow)');
}

/** A folder with the project as it was at that commit, and today's dependencies. */
export function checkOut(commit: string): string {
  const folder = temporaryFolder();
  const files = execFileSync('git', ['archive', commit], { cwd: checkout, maxBuffer: 2 ** 27 });
  execFileSync('tar', ['-x', '-C', folder], { input: files });
  symlinkSync(join(checkout, 'node_modules'), join(folder, 'node_modules'));
  return folder;
}
