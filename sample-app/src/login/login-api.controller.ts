import { Body, Controller, HttpCode, Post } from '@nestjs/common';
import { CurrentSubject, Subject, UsernamePasswordToken, type SessionToken } from 'nestjs-shiro';
import { asCredentials, Credentials } from './credentials-input.js';

/** For a client that keeps a token, and sends it as `Authorization: Bearer`, in place of a password. */
@Controller('api')
export class LoginApiController {
  @Post('login')
  @HttpCode(200)
  login(
    @CurrentSubject() subject: Subject,
    @Body(asCredentials) { username, password }: Credentials,
  ): Promise<SessionToken> {
    return subject.loginForToken(new UsernamePasswordToken(username, password));
  }

  /** A handler and not the `logout` filter, so that the OpenAPI document has it. */
  @Post('logout')
  @HttpCode(204)
  logout(@CurrentSubject() subject: Subject): Promise<void> {
    return subject.logout();
  }
}
