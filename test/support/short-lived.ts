import { afterEach } from '@jest/globals';
import { startApp } from './app.js';

/** A `start` whose apps are closed after each test. Call it where hooks may be declared. */
export function closingAfterEach<Setup extends unknown[], App extends { close(): unknown }>(
  start: (...setup: Setup) => Promise<App>,
): (...setup: Setup) => Promise<App> {
  const apps: App[] = [];
  afterEach(() => Promise.all(apps.splice(0).map((app) => app.close())));
  return async (...setup) => {
    const app = await start(...setup);
    apps.push(app);
    return app;
  };
}

export const shortLivedApps = () => closingAfterEach(startApp);
