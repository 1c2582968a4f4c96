import type { Component } from '../../enforcement/discovery.js';
import type { Handler } from '../../enforcement/handler-table.js';

/** What start-up does for a library that serves methods in its own way. Listed in the order of the calls. */
export interface Integration {
  /** Once the service methods are wrapped. */
  protect?(components: readonly Component[]): void;
  /** Throws for a requirement that the library would not enforce. */
  check?(handlers: readonly Handler[]): void;
  /** In an HTTP app, before the library adds its routes. */
  mount?(components: readonly Component[]): void;
  needsInterceptor?(handlers: readonly Handler[]): boolean;
  /** Once every module has started. */
  audit?(handlers: readonly Handler[]): Promise<void>;
}
