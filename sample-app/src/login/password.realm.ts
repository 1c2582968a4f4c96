import { SqlRealm, type AuthenticationInfo, type UsernamePasswordToken } from 'nestjs-shiro';
import type { Database } from '../database/database.js';
import { CODES } from '../factors/factor-names.js';
import type { FactorsService } from '../factors/factors.service.js';

/** The users and roles of `SqlRealm`. The login of a user with a second factor waits for a code. */
export class PasswordRealm extends SqlRealm {
  constructor(
    database: Database,
    private readonly factors: FactorsService,
  ) {
    // The `owner` of each stored key names its realm, so the name must not change.
    super({
      name: 'SqlRealm',
      dialect: 'postgres',
      query: (sql, params) => database.query(sql, params),
    });
  }

  override async getAuthenticationInfo(
    token: UsernamePasswordToken,
  ): Promise<AuthenticationInfo | null> {
    const info = await super.getAuthenticationInfo(token);
    if (!info) return null;
    const { isOn } = await this.factors.stateOf(String(info.principal));
    return { ...info, requiresFactor: isOn && CODES };
  }
}
