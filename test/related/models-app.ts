// An app that answers each question in three ways: by a route, by `among` and by a list.
import { expect } from '@jest/globals';
import { Controller, Get, type Type } from '@nestjs/common';
import { Permitted, RequiresPermissions, type PermittedRecords } from 'nestjs-shiro';
import { startApp } from '../support/app.js';

type Id = number | string;

export interface Model {
  records: readonly any[];
  rolePermissions: Record<string, string[]>;
  /** Grants beside the role `user`, which everyone has. */
  grants: Record<string, string[]>;
  /** Each is a type and an action, such as `doc:edit`. */
  permissions: string[];
  controllers?: Type[];
  rowsOf(type: string): Promise<{ id: Id }[]> | { id: Id }[];
  list(type: string, permitted: PermittedRecords): Promise<Id[]>;
}

export type ModelApp = Awaited<ReturnType<typeof startModel>>;

const sorted = (ids: Id[]) => ids.map(String).sort();

function controllerFor(permission: string, model: Model) {
  const [type, action] = permission.split(':');
  @Controller(`ask/${type}/${action}`)
  class AskController {
    @Get('one/:id')
    @RequiresPermissions(`${permission}:{id}`)
    one() {}

    @Get('among')
    async among(@Permitted(permission) permitted: PermittedRecords<any>) {
      const rows = await model.rowsOf(type);
      return (await permitted.among(rows)).filter(rows).map(({ id }) => id);
    }

    @Get('list')
    list(@Permitted(permission) permitted: PermittedRecords) {
      return model.list(type, permitted);
    }
  }
  return AskController;
}

export async function startModel(model: Model) {
  const { records, rolePermissions, grants, permissions, controllers = [] } = model;
  const app = await startApp({
    controllers: [...controllers, ...permissions.map((each) => controllerFor(each, model))],
    shiro: {
      realms: [
        {
          getAuthorizationInfo: ({ primary }) => ({
            roles: ['user'],
            permissions: grants[primary] ?? [],
          }),
        },
      ],
      identify: (request) => request.headers['x-user'],
      records,
      rolePermissions,
    },
  });
  const send = (user: string, target: string, sent = {}) =>
    app.send(target, { ...sent, headers: { 'x-user': user } });
  return {
    send,
    close: () => app.close(),
    /** The user may do this to these records, and is denied every other. */
    async expectOnly(user: string, permission: string, ids: Id[]) {
      const [type, action] = permission.split(':');
      const ask = (way: string) => send(user, `/ask/${type}/${action}/${way}`);
      const idsBy = async (way: string) => {
        const { status, body } = await ask(way);
        return status === 200 ? sorted(body) : status;
      };
      const all = (await model.rowsOf(type)).map(({ id }) => id);
      const statuses = {};
      for (const id of all) statuses[id] = (await ask(`one/${id}`)).status;
      expect({ statuses, among: await idsBy('among'), list: await idsBy('list') }).toEqual({
        statuses: Object.fromEntries(all.map((id) => [id, ids.includes(id) ? 200 : 403])),
        among: sorted(ids),
        list: sorted(ids),
      });
    },
  };
}
