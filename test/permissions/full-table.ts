import type { Permission } from 'nestjs-shiro/permissions';

/** Asks so many things that there is no room to keep another, which is then checked as a text. */
export function fillTable(check: (permission: Permission) => unknown, prefix = 'filler') {
  for (let index = 0; index < 5000; index++) check(`${prefix}:${index}`);
}
