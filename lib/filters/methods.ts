import { METHODS } from 'node:http';
import { ConfigurationError, quote } from '../errors.js';
import { didYouMean } from '../foundation/did-you-mean.js';

/** Reads the HTTP methods that a rule or a filter lists. */
export function parseMethods(names: readonly string[]): ReadonlySet<string> {
  const methods = new Set(names.map((name) => name.trim().toUpperCase()));
  for (const method of methods) {
    if (!METHODS.includes(method)) {
      const common = ['GET', 'HEAD', 'POST', 'PUT', 'PATCH', 'DELETE', 'OPTIONS'];
      throw new ConfigurationError(
        `${quote(method)} is no HTTP method. ${didYouMean(method, common)}`,
      );
    }
  }
  // Routers answer HEAD with the GET handler.
  return methods.has('GET') ? methods.add('HEAD') : methods;
}
