import { RequestMethod, type Type } from '@nestjs/common';
import type { ApplicationConfig } from '@nestjs/core';
import { RoutePathFactory } from '@nestjs/core/router/route-path-factory.js';
import { toRoute, type Route } from '../../chains/route.js';
import { methodOf } from '../../decorators/marks.js';

export interface HandlerRoute extends Route {
  /** The path less its prefix, its version, or both. */
  readonly shortPaths: readonly string[];
  readonly params: readonly string[];
}

export function routesOf(
  type: Type,
  name: string,
  modulePath: string | undefined,
  config: ApplicationConfig,
): HandlerRoute[] {
  const handler = methodOf(type, name)!;
  const read = <T>(key: string, target: object): T => Reflect.getMetadata(key, target) as T;
  const requestMethod = read<RequestMethod | undefined>('method', handler) ?? RequestMethod.GET;
  const versioning = config.getVersioning();
  const prefix = config.getGlobalPrefix();
  const factory = new RoutePathFactory(config);

  return [read<string | string[]>('path', type)].flat().flatMap((ctrlPath) =>
    [read<string | string[]>('path', handler)].flat().flatMap((methodPath) => {
      const pathsWith = (hasPrefix: boolean, hasVersion: boolean): string[] =>
        factory.create(
          {
            ctrlPath,
            methodPath,
            modulePath,
            globalPrefix: hasPrefix && prefix ? prefix.replace(/^\/?/, '/') : '',
            versioningOptions: hasVersion ? versioning : undefined,
            methodVersion: read('__version__', handler),
            controllerVersion:
              read<string | undefined>('__version__', type) ?? versioning?.defaultVersion,
          },
          requestMethod,
        );
      const paths = pathsWith(true, true);
      const shorter = [
        prefix && versioning ? [...pathsWith(false, true), ...pathsWith(true, false)] : [],
        prefix || versioning ? pathsWith(false, false) : [],
      ];
      const shortPaths = [...new Set(shorter.flat())].filter((path) => !paths.includes(path));
      return paths.map((path) => ({
        ...toRoute(RequestMethod[requestMethod], path),
        shortPaths,
        params: [...path.matchAll(/[:*]"?([\p{ID_Continue}$]+)/gu)].map((match) => match[1]!),
      }));
    }),
  );
}
