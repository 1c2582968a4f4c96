import { ForbiddenException } from '@nestjs/common';
import type { Subject } from 'nestjs-shiro';
import { ADMIN, type Role } from './role-rows.js';

/** A 403 whose message a page shows, unlike a denial's. */
export class GrantRefusedException extends ForbiddenException {}

/** Whether the user may put this grant into a role, or take it out. */
export function mayGive(subject: Subject, grant: string): boolean {
  // Nobody may grant a malformed text, but an admin has to be able to remove a stored one.
  if (subject.mayGrant('*')) return true;
  // A share is a grant too, such as `doc:read:3`. Its holder must not pass it on through a role, or
  // keep it there after the share has ended. So they need the grant for every id.
  const forEveryId = grant.split(':').map((part, place) => (place === 2 ? '*' : part));
  return subject.mayGrant(forEveryId.join(':'));
}

/** To give a role is to give its grants. `admin` also opens routes by its name alone. */
export function mayAssign(subject: Subject, { name, grants }: Role): boolean {
  if (name === ADMIN && !subject.hasRole(ADMIN)) return false;
  return grants.every((grant) => mayGive(subject, grant));
}
