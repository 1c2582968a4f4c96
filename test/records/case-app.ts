import { Controller, Get } from '@nestjs/common';
import { CurrentSubject, Public, RequiresPermissions, type Subject } from 'nestjs-shiro';
import { startApp } from '../support/app.js';
import { FIELDS, ID_FIELDS, ROWS, STRATEGIES, written, type Case } from './plain-meaning.js';

@Controller()
class Rows {
  @Get(':type/:id') @RequiresPermissions('{type}:edit:{id}') edit() {}
}

/** An app whose grants, scopes and limits are those of the case that it was last given. */
export async function startCaseApp(strategy: keyof typeof STRATEGIES) {
  let given: Case;
  let limitTo: { permissions: string[] } | undefined;
  let asked: Subject;

  @Controller()
  class Subjects {
    @Get('subject') @Public() show(@CurrentSubject() subject) {
      asked = subject;
    }
  }

  const limit = (name: string, idField: string) => () =>
    given.limits[name] ? written(given.limits[name]) : { [idField]: { isNull: false } };
  const app = await startApp({
    controllers: [Rows, Subjects],
    shiro: {
      cache: false,
      identify: () => ({ principal: 'alice', limitTo }),
      realms: [0, 1].map((place) => ({
        name: `realm${place}`,
        getAuthorizationInfo: async () =>
          given.realms[place] && { permissions: given.realms[place].own, roles: [`${place}`] },
      })),
      rolePermissions: (role) => given.realms[role].ofRole,
      authorizationStrategy:
        strategy === 'veto'
          ? {
              decide: (votes, remaining) =>
                remaining ? undefined : STRATEGIES.veto(votes.map((v) => v.outcome === 'granted')),
            }
          : strategy,
      records: ID_FIELDS.map((idField) => ({
        name: idField,
        idField,
        fields: FIELDS,
        scopes: { a: () => written(given.scopes.a), b: async () => written(given.scopes.b) },
        limits: Object.fromEntries(
          ['edit,delete', '*', 'read'].map((name) => [name, limit(name, idField)]),
        ),
        load: async (id) => ROWS.find((row) => row[idField] === id),
      })),
    },
  });
  return Object.assign(app, {
    async editableIn(next: Case, limit?: string[]) {
      given = next;
      limitTo = limit && { permissions: limit };
      if (limit) await app.send('/subject');
      else asked = await app.security.subjectFor('alice');
      return asked.permittedRecords(`${given.type}:edit`);
    },
  });
}
