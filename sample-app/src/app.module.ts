import { Module, type DynamicModule } from '@nestjs/common';
import { ShiroModule } from 'nestjs-shiro';
import { redisBackend } from 'nestjs-shiro/redis';
import { AccessMapController } from './access-map/access-map.controller.js';
import { AccountModule } from './account/account.module.js';
import { AccountRealm } from './account/account.realm.js';
import { Database } from './database/database.js';
import { DatabaseModule } from './database/database.module.js';
import { DemoSeeder } from './demo/demo-seeder.js';
import { DocumentRecords } from './documents/document.records.js';
import { DocumentsModule } from './documents/documents.module.js';
import { ShareRealm } from './documents/share.realm.js';
import { CodeRealm } from './factors/code.realm.js';
import { FactorsModule } from './factors/factors.module.js';
import { FactorsService } from './factors/factors.service.js';
import { FolderShareRecords } from './folders/folder-share.records.js';
import { FolderRealm } from './folders/folder.realm.js';
import { FolderRecords } from './folders/folder.records.js';
import { FoldersModule } from './folders/folders.module.js';
import { GroupRecords } from './groups/group.records.js';
import { GroupsModule } from './groups/groups.module.js';
import { MemberRecords } from './groups/member.records.js';
import { KeyRealm } from './keys/key.realm.js';
import { KeysModule } from './keys/keys.module.js';
import { LoginApiController } from './login/login-api.controller.js';
import { LoginPagesController } from './login/login-pages.controller.js';
import { PasswordRealm } from './login/password.realm.js';
import { OnlinePagesController } from './online/online-pages.controller.js';
import { PublishedModule } from './published/published.module.js';
import { CATALOGUE } from './roles/catalogue.js';
import { RolesModule } from './roles/roles.module.js';
import type { Settings } from './settings.js';
import { UsersModule } from './users/users.module.js';

/**
 * The first match wins. Decorators on the handlers add what depends on the document.
 *
 * A token or an API key passes `authcBasic`, `authc` and `user`. With `limitedLogins: 'need-grant'`, a
 * key is then refused unless the route also asks for a role or a permission, which its limit decides.
 */
const chains = {
  '/assets/**': 'anon',
  '/swagger/**': 'anon',
  '/swagger-json': 'anon',
  '/api/login': 'anon',
  // A login that waits for a code counts as a guest. `subject.verify` refuses a real guest.
  '/api/verify': 'authcBasic[permissive]',
  '/factor/**': 'anon',
  '/api/logout': 'authcBasic, perms[account:manage]',
  '/api/account/**': 'authcBasic, perms[account:manage]',
  // `permissive` lets a guest by, and still refuses a wrong password. The decorators decide the rest.
  'GET /api/published/**': 'authcBasic[permissive]',
  '/api/admin/users/**': 'authcBasic, perms[role:assign]',
  '/api/admin/**': 'authcBasic, roles[admin]',
  '/api/**': 'authcBasic',
  '/login': 'authc',
  '/logout': 'logout',
  'GET /published/**': 'anon',
  // `user` admits someone who is only remembered; `authc` asks for the password again.
  '/account/**': 'authc, perms[account:manage]',
  '/admin/roles/**': 'authc, perms[role:edit]',
  '/admin/users/**': 'authc, perms[role:assign]',
  '/admin/**': 'authc, roles[admin]',
  '/**': 'user',
};

/** The audit names each handler that has a requirement on `doc` and no `@Permitted`. These are safe. */
const checkedHandlers = [
  // They call `checkNew`, `mask` or `fieldAccess` through `DocumentsService`.
  'DocumentsApiController.create',
  'DocumentPagesController.blank',
  'DocumentPagesController.create',
  // They neither show nor set a note.
  'DocumentsApiController.share',
  'DocumentPagesController.share',
  'DocumentPagesController.delete',
];

@Module({})
export class AppModule {
  static forRoot(settings: Settings): DynamicModule {
    return {
      module: AppModule,
      imports: [
        DatabaseModule.forRoot(settings),
        AccountModule,
        DocumentsModule,
        FactorsModule,
        FoldersModule,
        GroupsModule,
        KeysModule,
        PublishedModule,
        RolesModule,
        UsersModule,
        ShiroModule.forRootAsync({
          imports: [DocumentsModule, FactorsModule, FoldersModule, GroupsModule, KeysModule],
          realms: [ShareRealm, FolderRealm, AccountRealm, KeyRealm, CodeRealm],
          records: [
            DocumentRecords,
            FolderRecords,
            FolderShareRecords,
            GroupRecords,
            MemberRecords,
          ],
          inject: [Database, FactorsService],
          useFactory: (database: Database, factors: FactorsService) => ({
            realms: [new PasswordRealm(database, factors)],
            chains,
            guestPermissions: ['doc:read:*:published'],
            catalogue: CATALOGUE,
            limitedLogins: 'need-grant',
            loginUrl: '/login',
            factorUrl: '/factor',
            successUrl: '/documents',
            unauthorizedUrl: '/denied',
            logout: { redirectUrl: '/login' },
            session: { header: true },
            backend: settings.redisUrl ? redisBackend({ url: settings.redisUrl }) : undefined,
            strict: 'all',
            audit: { ignore: checkedHandlers.map((name) => `unchecked-fields:${name}`) },
          }),
        }),
      ],
      controllers: [
        LoginApiController,
        LoginPagesController,
        OnlinePagesController,
        AccessMapController,
      ],
      providers: [DemoSeeder],
    };
  }
}
