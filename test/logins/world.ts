// An app with two realms that have the same ids, and every way of keeping or passing on a login.
import { Body, Controller, Get, Post, Query, Sse } from '@nestjs/common';
import { WsAdapter } from '@nestjs/platform-ws';
import { MessageBody, SubscribeMessage, WebSocketGateway } from '@nestjs/websockets';
import {
  AuthenticationError,
  BearerToken,
  createApiKey,
  CurrentSubject,
  Public,
  RequiresAuthentication,
  RequiresFactor,
  RequiresPermissions,
  RequiresRoles,
  RequiresUser,
  SecurityManager,
  UsernamePasswordToken,
  type Subject,
} from 'nestjs-shiro';
import { concatMap } from 'rxjs';
import { keyTable } from '../keys/keys.js';
import { feed } from '../streams/streams.js';
import { startApp, type AdapterName } from '../support/app.js';

export const REALMS = ['staff', 'customers'] as const;
export const ROLES = {
  editor: ['doc:read', 'doc:edit'],
  author: ['doc:read:*:own', 'doc:edit:*:own'],
  member: ['doc:read:*:team'],
  admin: ['doc', 'user:delete'],
  contractor: [],
};
export const PERMISSIONS = ['doc:read', 'doc:edit', 'user:delete'];
export const ACTIONS = ['read', 'edit'];

export interface Doc {
  id: number;
  tenant: string;
  owner: string;
  team: string;
  secret: boolean;
}

export interface Account {
  /** From `getAuthorizationInfo`. */
  roles: string[];
  /** What else `getAuthenticationInfo` gives. */
  login: object;
  isLocked?: boolean;
}

export async function startWorld(
  adapter: AdapterName,
  strategy: 'any' | 'all' | 'first',
  hasPrefixes: boolean,
) {
  /** By `<tenant> <realm> <id>`. A username or bearer token is `<realm>/<id>`. */
  const accounts = new Map<string, Account>();
  const docs: Doc[] = [];
  const keys = keyTable({ header: 'X-Api-Key' });
  const grantsOf = (realm: string, id: string | undefined, tenant?: string) => {
    const account = accounts.get(`${tenant} ${realm} ${id}`);
    return account && { roles: account.roles };
  };

  const realms = REALMS.map((name) => ({
    name,
    answersFor: 'own' as const,
    principalPrefix: hasPrefixes ? `${name}.` : undefined,
    supports: () => true,
    getAuthenticationInfo({ username, token, tenant }: any) {
      const [realm, id] = (username ?? token).split('/');
      const account = realm === name ? accounts.get(`${tenant} ${realm} ${id}`) : undefined;
      if (account?.isLocked) throw new AuthenticationError('locked-account');
      return account && { principal: id, verified: true, ...account.login };
    },
    // Under 'all', the realm that does not know a user would deny everything.
    ...(strategy !== 'all' && {
      getAuthorizationInfo: ({ primary, tenant }) => grantsOf(name, primary, tenant),
    }),
  }));
  const ofBoth = {
    name: 'both',
    getAuthorizationInfo: (who) =>
      REALMS.map((name) => grantsOf(name, who.fromRealm(name), who.tenant)).find(Boolean),
  };

  /** A code is right for the user whose principal it is. */
  const codes = {
    name: 'codes',
    supports: ({ kind }) => kind === 'totp',
    verifyFactor: ({ code }: any, { primary }) => code === primary,
  };

  const records = {
    name: 'doc',
    tenantField: 'tenant',
    fields: { id: 'integer', tenant: 'string', owner: 'string', team: 'string', secret: 'boolean' },
    scopes: {
      own: (subject) => ({ owner: subject.principal }),
      team: (subject) => ({ team: subject.attributes.team ?? 'red' }),
    },
    limits: {
      '*': (subject) => ({
        secret: { in: subject.hasRole('contractor') ? [false] : [true, false] },
      }),
    },
    load: (id) => docs.find((doc) => doc.id === id),
  };

  async function observe(subject: Subject) {
    const lists = ACTIONS.map(async (action) =>
      (await subject.permittedRecords(`doc:${action}`))
        .filter(docs)
        .map(({ id }) => `${action} ${id}`),
    );
    return {
      principal: subject.principal,
      factors: Object.keys(subject.factors).sort(),
      passes: [
        ...(subject.isAuthenticated ? ['authenticated'] : []),
        ...PERMISSIONS.filter((each) => subject.isPermitted(each)),
        ...Object.keys(ROLES).filter((role) => subject.hasRole(role)),
        ...(await Promise.all(lists)).flat(),
      ],
    };
  }
  const actAs = async (subject: Subject, id?: string) => void (id && (await subject.runAs(id)));
  const tokenOf = ({ token, username }) =>
    token ? new BearerToken(token) : new UsernamePasswordToken(username, 'any', true);

  @Controller()
  class Routes {
    @Get('observe') @RequiresUser() observe(@CurrentSubject() subject) {
      return observe(subject);
    }
    @Sse('stream') @RequiresUser() async stream(@CurrentSubject() subject, @Query('as') as) {
      await actAs(subject, as);
      return feed.pipe(concatMap(async () => ({ data: await observe(subject) })));
    }
    @Get('authenticated') @RequiresAuthentication() fresh() {}
    @Get('admin') @RequiresRoles('admin') admin() {}
    @Get('user/delete') @RequiresPermissions('user:delete') remove() {}
    @Get('read/:id') @RequiresPermissions('doc:read:{id}') read() {}
    @Get('totp') @RequiresFactor('totp') totp() {}
    @Get('anyone') @Public() anyone(@CurrentSubject() subject) {
      return observe(subject);
    }
    @Post('verify') @Public() verify(@CurrentSubject() subject, @Body('code') code) {
      return subject.verify({ kind: 'totp', code });
    }
    @Post('session') @Public() session(@CurrentSubject() subject, @Body() body) {
      return subject.login(tokenOf(body));
    }
    @Post('token') @Public() token(@CurrentSubject() subject, @Body() body) {
      return subject.loginForToken(tokenOf(body));
    }
    @Post('key') @Public() key(@CurrentSubject() subject, @Body('limitTo') limitTo) {
      const { key, hash, owner } = createApiKey(subject);
      keys.rows.set(hash, { owner, limitTo });
      return { key, hash };
    }
    @Post('run-as') @Public() runAs(@CurrentSubject() subject, @Body('id') id) {
      return subject.runAs(id);
    }
  }

  @WebSocketGateway()
  class Gateway {
    @SubscribeMessage('observe') @RequiresUser() async observe(
      @CurrentSubject() subject,
      @MessageBody('as') as,
    ) {
      await actAs(subject, as);
      return { event: 'answer', data: await observe(subject) };
    }
  }

  const app = await startApp({
    adapter,
    controllers: [Routes],
    providers: [Gateway],
    shiro: {
      realms: [...realms, ...(strategy === 'all' ? [ofBoth] : []), keys.realm, codes],
      records: [records as any],
      rolePermissions: ROLES,
      authorizationStrategy: strategy,
      authSchemes: ['basic', 'bearer'],
      session: { header: true },
      subjectContext: true,
      throttle: false,
      factorThrottle: { maxFailures: 100 },
      tenant: ({ headers }) => headers['x-tenant'] as string,
    },
    prepare(nest) {
      nest.useWebSocketAdapter(new WsAdapter(nest));
      const security = nest.get(SecurityManager);
      nest.useGlobalGuards({
        async canActivate(context) {
          const as = context.getType() === 'http' && context.getArgByIndex(0).headers['x-run-as'];
          if (as) await actAs(await security.currentSubject(), as);
          return true;
        },
      });
    },
  });
  return { app, accounts, docs, keys };
}

export type World = Awaited<ReturnType<typeof startWorld>>;
