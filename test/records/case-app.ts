import { Controller, Get } from '@nestjs/common';
import { CurrentSubject, Logical, Public, RequiresPermissions, type Subject } from 'nestjs-shiro';
import { startApp } from '../support/app.js';
import { FIELDS, ID_FIELDS, ROWS, STRATEGIES, written, type Case } from './plain-meaning.js';

@Controller()
class Rows {
  @Get(':type/:id') @RequiresPermissions('{type}:edit:{id}') edit() {}
  @Get('named/:type/:action/:id') @RequiresPermissions('{type}:{action}:{id}') named() {}
  @Get('listed/:type/:id') @RequiresPermissions('{type}:read,edit:{id}') listed() {}
  @Get('both/:type/:id') @RequiresPermissions('{type}:read:{id}', '{type}:edit:{id}') both() {}

  @Get('either/:type/:id')
  @RequiresPermissions(['{type}:read:{id}', '{type}:edit:{id}'], Logical.OR)
  either() {}

  @Get('or-other/:type/:id')
  @RequiresPermissions(['other:edit', '{type}:edit:{id}'], Logical.OR)
  orOther() {}
}

/** An app whose grants, scopes and limits are those of the case that it was last given. */
export async function startCaseApp(
  strategy: keyof typeof STRATEGIES,
  { guestPermissions, guardedFields }: { guestPermissions?: string[]; guardedFields?: any } = {},
) {
  let given: Case;
  let limitTo: { permissions: string[] } | undefined;
  let asked: Subject;
  let isGuest = false;

  @Controller()
  class Subjects {
    @Get('subject') @Public() show(@CurrentSubject() subject) {
      asked = subject;
    }
  }

  const limits = {
    'edit,delete': () => written(given.limits['edit,delete'] ?? true),
    read: () => written(given.limits.read),
    '*': (_, { action }) =>
      written((action === 'read' ? given.forRead : given.limits)['*'] ?? true),
  };
  const scopes = {
    a: () => written(given.scopes.a),
    async b(_, asked) {
      // The action is read only after a wait, when another may have been asked for already.
      await undefined;
      return written((asked.action === 'read' ? given.forRead : given.scopes).b);
    },
  };
  const app = await startApp({
    controllers: [Rows, Subjects],
    shiro: {
      cache: false,
      identify: () => (isGuest ? undefined : { principal: 'alice', limitTo }),
      guestPermissions,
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
        scopes,
        limits,
        guardedFields,
        load: async (id) => ROWS.find((row) => row[idField] === id),
      })),
    },
  });
  return Object.assign(app, {
    async editableIn(next: Case, limit?: string[]) {
      given = next;
      isGuest = false;
      limitTo = limit && { permissions: limit };
      if (limit) await app.send('/subject');
      else asked = await app.security.subjectFor('alice');
      return asked.permittedRecords(`${given.type}:edit`);
    },
    /** Requests are a guest's too, until the next case. */
    async editableByGuest(next: Case) {
      [given, isGuest] = [next, true];
      await app.send('/subject');
      return asked.permittedRecords(`${given.type}:edit`);
    },
    /** For a new subject, which asks for these at once. */
    async permittedFor(...actions: string[]) {
      const subject = await app.security.subjectFor('alice');
      return Promise.all(actions.map((each) => subject.permittedRecords(`${given.type}:${each}`)));
    },
  });
}
