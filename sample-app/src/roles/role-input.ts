import { BadRequestException, type PipeTransform } from '@nestjs/common';
import { field, lines, text } from '../input/fields.js';
import { asIdOf } from '../input/ids.js';

export const MAX_TYPED = 5000;
export const MAX_GRANT = 200;
export const MAX_GRANTS = 200;
/** So that no role can look like another, as `Admin` would. */
export const ROLE_NAME = '[a-z][a-z0-9\\-]{0,39}';

/** The form of a role, as it was sent. */
export interface RoleForm {
  ticked: string[];
  /** One grant to a line. */
  typed: string;
}

export const asRoleName: PipeTransform<unknown, string> = {
  transform(value) {
    if (typeof value === 'string' && new RegExp(`^${ROLE_NAME}$`).test(value)) return value;
    throw new BadRequestException(
      '"name" must be at most 40 small letters, digits and hyphens, and begin with a letter.',
    );
  },
};

/** A form sends nothing for no ticked box, a string for one, and a list for more. */
export const asRoleForm: PipeTransform<unknown, RoleForm> = {
  transform: (input) => ({
    ticked: [field(input, 'ticked') ?? []].flat().map((each) => text(each, 'ticked', MAX_GRANT)),
    typed: lines(field(input, 'typed'), 'typed', MAX_TYPED),
  }),
};

export const asRoleId: PipeTransform<string, number> = asIdOf('role');

export function grantsIn({ ticked, typed }: RoleForm): string[] {
  const grants = [...ticked, ...typed.split('\n')].map((grant) => grant.trim());
  return [...new Set(grants)].filter((grant) => grant !== '');
}
