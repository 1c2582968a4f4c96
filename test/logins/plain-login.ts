// What a login may do, written out with no code of the library.
import { plainlyImplies } from '../permissions/plain-rule.js';
import { ACTIONS, PERMISSIONS, ROLES, type Doc } from './world.js';

export interface Limit {
  roles: string[];
  permissions: string[];
}

/** What one login has brought. */
export interface Brought {
  roles?: string[];
  team?: string;
}

export interface PlainLogin {
  principal: string;
  tenant: string;
  realmRoles: string[];
  /** The login's own, and then that of each login that it was made from. All must agree. */
  brought: Brought[];
  limits: Limit[];
  isRemembered?: boolean;
  /** What its user has proved in it. `undefined` for a login that can keep no proof. */
  proved: string[] | undefined;
}

export function plainlyProved({ proved = [], limits }: PlainLogin): string[] {
  return limits.length > 0 ? [] : [...new Set(proved)].sort();
}

export function plainlyPasses(login: PlainLogin, strategy: string, docs: Doc[]): string[] {
  const votes = ({ roles }: Brought, holds: (roles: string[]) => boolean) => {
    const voters = roles ? [roles, login.realmRoles] : [login.realmRoles];
    if (strategy === 'first') return holds(voters[0]);
    return strategy === 'any' ? voters.some(holds) : voters.every(holds);
  };
  const implies = (grants: string[], asked: string) =>
    grants.some((grant) => plainlyImplies(grant, asked, true));
  const grants = (each: Brought, asked: string) =>
    votes(each, (roles) =>
      implies(
        roles.flatMap((role) => ROLES[role]),
        asked,
      ),
    );
  const hasRole = (each: Brought, role: string) => votes(each, (roles) => roles.includes(role));

  const mayDo = (each: Brought, action: string, doc: Doc) => {
    const asked = [
      `doc:${action}:${doc.id}`,
      ...(doc.owner === login.principal ? [`doc:${action}:${doc.id}:own`] : []),
      ...(doc.team === (each.team ?? 'red') ? [`doc:${action}:${doc.id}:team`] : []),
    ];
    return (
      doc.tenant === login.tenant &&
      !(doc.secret && hasRole(each, 'contractor')) &&
      asked.some((one) => grants(each, one)) &&
      login.limits.every(({ permissions }) => asked.some((one) => implies(permissions, one)))
    );
  };
  return [
    ...(login.isRemembered ? [] : ['authenticated']),
    ...PERMISSIONS.filter(
      (asked) =>
        login.brought.every((each) => grants(each, asked)) &&
        login.limits.every(({ permissions }) => implies(permissions, asked)),
    ),
    ...Object.keys(ROLES).filter(
      (role) =>
        login.brought.every((each) => hasRole(each, role)) &&
        login.limits.every(({ roles }) => roles.includes(role)),
    ),
    ...ACTIONS.flatMap((action) =>
      docs
        .filter((doc) => login.brought.every((each) => mayDo(each, action, doc)))
        .map(({ id }) => `${action} ${id}`),
    ),
  ];
}
