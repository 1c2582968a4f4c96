import { Body, Controller, HttpCode, Post } from '@nestjs/common';
import { ApiBearerAuth } from '@nestjs/swagger';
import { CurrentSubject, Subject, UsernamePasswordToken, type SessionToken } from 'nestjs-shiro';
import { asProof, Proof, tokenOf } from '../factors/proof-input.js';
import { asCredentials, Credentials } from './credentials-input.js';

/** For a client that keeps a token, and sends it as `Authorization: Bearer`, in place of a password. */
@Controller('api')
export class LoginApiController {
  /** For a user with a second factor the answer has `pendingFactors`, and its token is for `verify`. */
  @Post('login')
  @HttpCode(200)
  login(
    @CurrentSubject() subject: Subject,
    @Body(asCredentials) { username, password }: Credentials,
  ): Promise<SessionToken> {
    return subject.loginForToken(new UsernamePasswordToken(username, password));
  }

  /** Finishes a pending login, or renews a proof. The token that was sent ends, and this gives the next. */
  @Post('verify')
  @HttpCode(200)
  @ApiBearerAuth()
  verify(
    @CurrentSubject() subject: Subject,
    @Body(asProof) proof: Proof,
  ): Promise<SessionToken | undefined> {
    return subject.verify(tokenOf(proof, subject));
  }

  /** A handler and not the `logout` filter, so that the OpenAPI document has it. */
  @Post('logout')
  @HttpCode(204)
  logout(@CurrentSubject() subject: Subject): Promise<void> {
    return subject.logout();
  }
}
