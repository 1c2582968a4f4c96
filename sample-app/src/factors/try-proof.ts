import { HttpException, HttpStatus } from '@nestjs/common';
import { LoginFailedException, type AuthenticationToken, type Subject } from 'nestjs-shiro';

/** The library's 429 is a plain `HttpException`. With a class of its own, a filter can catch only it. */
export class TooManyTriesException extends HttpException {
  constructor() {
    super('Too Many Requests', HttpStatus.TOO_MANY_REQUESTS);
  }
}

/** `subject.verify` for a page, which shows its form again after a wrong code or password. */
export async function tryProof(subject: Subject, token: AuthenticationToken): Promise<boolean> {
  try {
    await subject.verify(token);
    return true;
  } catch (error) {
    if (error instanceof LoginFailedException) return false;
    const isThrottled = error instanceof HttpException && error.getStatus() === 429;
    throw isThrottled ? new TooManyTriesException() : error;
  }
}
