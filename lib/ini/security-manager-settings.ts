import { quote } from '../errors.js';
import type { Bean } from './beans.js';
import { toBoolean, type Draft } from './draft.js';
import { type Entry } from './entry.js';
import type { JavaRealm } from './java-realms.js';

const STRATEGIES = new Map([
  ['AtLeastOneSuccessfulStrategy', 'any'],
  ['FirstSuccessfulStrategy', 'first'],
  ['AllSuccessfulStrategy', 'all'],
]);

const PORT_IT = 'Rebuild what it does in Nest, and remove the line.';

/** Reads how the realms are combined, and gives those in Java. `hasUsers`: whether `[users]` lists any. */
export function readSecurityManager(draft: Draft, hasUsers: boolean): JavaRealm[] {
  const { beans, beside } = draft;
  const manager = beans.get('securityManager');
  const authenticator = beans.follow(manager, 'authenticator');
  const authorizer = beans.follow(manager, 'authorizer');
  const strategy = beans.follow(authenticator, 'authenticationStrategy');
  if (manager.foreign) draft.cannotDrop(manager.foreign, PORT_IT);
  const ownAuthentication = authenticator.foreign ?? strategy.foreign;
  if (ownAuthentication && !beside.authenticationStrategy) {
    draft.cannotDrop(ownAuthentication, 'Set the option "authenticationStrategy" beside "ini".');
  }
  if (authorizer.foreign && !beside.authorizationStrategy) {
    draft.cannotDrop(authorizer.foreign, 'Set the option "authorizationStrategy" beside "ini".');
  }
  draft.adopt('authenticationStrategy', strategy.foreign ? undefined : strategy.definition, () => {
    return STRATEGIES.get(strategy.shiroClass!) ?? strategy.shiroClass;
  });

  const { names, list } = readRealms(draft, manager, hasUsers);
  for (const owner of [authorizer, ...names.map((name) => beans.get(name))])
    readResolvers(draft, owner);
  checkRequestMatching(draft);
  return names
    .map((name) => ({ name, bean: beans.get(name), entry: beans.get(name).definition ?? list! }))
    .filter(({ name, bean }) => name !== 'iniRealm' || bean.definition);
}

function readRealms(
  draft: Draft,
  manager: Bean,
  hasUsers: boolean,
): { names: string[]; list: Entry | undefined } {
  const { beans, options } = draft;
  const iniRealm = beans.get('iniRealm');
  const list = beans.take(manager, 'realms') ?? beans.take(manager, 'realm');
  const isRealm = ({ definition }: Bean): boolean =>
    /Realm(?:Factory)?$/.test(definition?.value ?? '');
  const names = list
    ? [...new Set(draft.read(list, toNames))]
    : [
        'iniRealm',
        ...beans
          .all()
          .flatMap(([name, bean]) => (name !== 'iniRealm' && isRealm(bean) ? name : [])),
      ];

  const replaced = iniRealm.definition ?? beans.take(iniRealm, 'resourcePath');
  if (hasUsers && replaced) {
    draft.cannotDrop(replaced, 'It replaces the accounts of [users]. Remove the line, or [users].');
  }
  if (hasUsers && list && !names.includes('iniRealm')) {
    draft.refuse(
      list,
      `${quote(list.key)} leaves out $iniRealm, so Shiro lets nobody in [users] log in. Remove [users], or add $iniRealm.`,
    );
  }
  if (hasUsers && list && names[0] !== 'iniRealm' && options.authenticationStrategy === 'first') {
    draft.warn(list, 'asks another realm before iniRealm, but here iniRealm is always first.');
  }
  return { names, list };
}

function toNames(list: string): string[] {
  return list
    .split(',')
    .map((name) => name.trim().replace(/^\$/, ''))
    .filter(Boolean);
}

function readResolvers(draft: Draft, owner: Bean): void {
  const { beans } = draft;
  const resolver = beans.follow(owner, 'permissionResolver');
  if (resolver.foreign) {
    draft.cannotDrop(
      resolver.foreign,
      'Only wildcard permissions are read. Write yours that way, and remove the resolver.',
    );
  }
  // One realm that tells case apart is enough: the stricter reading then holds for all.
  draft.adopt(
    'caseSensitive',
    beans.take(resolver, 'caseSensitive'),
    (text) => toBoolean(text) || undefined,
  );
  const { definition } = beans.follow(owner, 'rolePermissionResolver');
  if (definition && !draft.beside.rolePermissions) {
    draft.warn(
      definition,
      'gives roles their permissions in Java. Set the option "rolePermissions".',
    );
  }
}

function checkRequestMatching(draft: Draft): void {
  const { beans } = draft;
  const isGlobal = ({ key }: Entry): boolean => /(?:^|\.)globalFilters$/.test(key);
  for (const entry of beans.entries.filter(isGlobal)) {
    if (toNames(entry.value).some((name) => name !== 'invalidRequest' && name !== 'null')) {
      draft.cannotDrop(
        entry,
        'Put these filters first in each rule of [urls], and remove the line.',
      );
    }
    beans.markRead(entry);
  }
  const resolver = beans.get('filterChainResolver');
  // Rules are always matched without case as well, so that setting changes nothing.
  const changed =
    resolver.foreign ??
    beans.get('invalidRequest').foreign ??
    beans.unreadOf(resolver).find(([property]) => property !== 'caseInsensitive')?.[1];
  if (changed) draft.cannotDrop(changed, `It bears on every request. ${PORT_IT}`);
}
