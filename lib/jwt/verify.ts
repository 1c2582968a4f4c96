import { errors, jwtVerify, type JWTVerifyGetKey, type JWTVerifyOptions } from 'jose';
import type { JwtClaims } from './claims.js';

/** The token's claims, or why it is refused. Throws if the keys cannot be read. */
export async function verifyJwt(
  jwt: string,
  getKey: JWTVerifyGetKey,
  checks: JWTVerifyOptions,
): Promise<JwtClaims | string> {
  try {
    return (await jwtVerify<JwtClaims>(jwt, getKey, checks)).payload;
  } catch (error) {
    if (!(error instanceof errors.JOSEError)) throw error;
    // During a rotation, a token that names no key may be signed by any of those on offer.
    if (error instanceof errors.JWKSMultipleMatchingKeys) {
      for await (const key of error) {
        const claims = await verifyJwt(jwt, () => key, checks).catch(() => undefined);
        if (typeof claims === 'object') return claims;
      }
    }
    return error.message;
  }
}
