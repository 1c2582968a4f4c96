import { Controller, Get, Header } from '@nestjs/common';
import { ApiExcludeEndpoint } from '@nestjs/swagger';
import { AccessMap, type AccessMapOptions } from 'nestjs-shiro';
import { ACCOUNT_GRANT } from '../account/account.realm.js';
import { OWNER_GRANT } from '../documents/share.realm.js';
import { FOLDER_GRANTS } from '../folders/folder.realm.js';
import { RolesService } from '../roles/roles.service.js';

/** Both paths are under a chain that admits only admins. */
@Controller()
export class AccessMapController {
  constructor(
    private readonly accessMap: AccessMap,
    private readonly roles: RolesService,
  ) {}

  @Get('api/admin/access-map')
  async data(): Promise<object> {
    return this.accessMap.read(await this.grants());
  }

  @Get('admin/access-map')
  @Header('Cache-Control', 'no-store')
  @ApiExcludeEndpoint()
  async page(): Promise<string> {
    return this.accessMap.toHtml(await this.grants());
  }

  /** What the realms give, which the map cannot ask them. */
  private async grants(): Promise<AccessMapOptions> {
    const roles = await this.roles.list();
    return {
      roles: Object.fromEntries(roles.map(({ name, grants }) => [name, grants])),
      everyUser: [OWNER_GRANT, ...FOLDER_GRANTS, ACCOUNT_GRANT],
    };
  }
}
