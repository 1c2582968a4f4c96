import type { Component } from '../enforcement/discovery.js';
import type { Finding } from './finding.js';

/** Where `@Saga()` of @nestjs/cqrs lists a class's sagas. */
const SAGAS = '__saga__';

/**
 * A saga is one stream for the events of all requests. If it makes one wait, as `concatMap` does, that
 * event goes on in the context of the one before. Nothing in a command tells us that it has happened.
 */
export function sagasWithoutSubject(components: readonly Component[]): Finding[] {
  return components.flatMap(({ type }) =>
    ((Reflect.getMetadata(SAGAS, type) as unknown[] | undefined) ?? []).map((name) => {
      const place = `${type.name}.${String(name)}`;
      return {
        id: `saga-subject:${place}`,
        message: `If the saga ${place} queues or batches events, as concatMap and bufferTime do, its commands can run as the user of another request, and pass that user's requirements. Put the Subject in the event, and have the command's handler call runWith.`,
        isNotice: true,
        harmlessIf: 'Once it does, or if the saga never makes an event wait',
      };
    }),
  );
}
