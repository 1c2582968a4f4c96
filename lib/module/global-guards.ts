import type { CanActivate } from '@nestjs/common';
import type { ApplicationConfig } from '@nestjs/core';
import type { AppGuards } from '../gate/gate.js';

/** Keeps our guard behind all of the app's global guards, whenever those are added. */
export class GlobalGuards implements AppGuards {
  private readonly all: () => CanActivate[];
  private ours: readonly CanActivate[] = [];

  constructor(private readonly config: ApplicationConfig) {
    this.all = config.getGlobalGuards.bind(config);
  }

  callable(): CanActivate[] {
    return this.config.getGlobalRequestGuards().length > 0 ? [] : this.list();
  }

  private list(): CanActivate[] {
    return this.all().filter((guard) => !this.ours.includes(guard));
  }

  exist(): boolean {
    return this.list().length + this.config.getGlobalRequestGuards().length > 0;
  }

  /**
   * Sorts the list each time that Nest reads it, since another module's `configure()` may still add
   * a guard. In an app with no guards of its own, `first` would have nothing to do.
   */
  surround(first: CanActivate, last: CanActivate): void {
    this.ours = [first, last];
    this.config.getGlobalGuards = () => {
      // In place, for a library that adds its guard to the list that it gets.
      const guards = this.all();
      guards.splice(0, Infinity, ...(this.exist() ? [first] : []), ...this.list(), last);
      return guards;
    };
  }
}
