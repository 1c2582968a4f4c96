import type { Grants, GrantTest } from './grants.js';

/** `undefined` stands for a permission that lacks one of its values. No strategy makes that a yes. */
export type Question = GrantTest | undefined;

export function holdsRole(role: string): Question {
  return (grants: Grants) => grants.roles.has(role);
}
