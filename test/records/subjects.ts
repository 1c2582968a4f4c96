import { Logger } from '@nestjs/common';
import { createSubject } from 'nestjs-shiro/testing';
import { FIELDS } from './plain-meaning.js';

// These subjects are given odd values on purpose.
Logger.overrideLogger(false);

export const sortedIds = (rows: readonly any[]) => rows.map(({ id }) => id).sort((a, b) => a - b);

export function permittedBy(permissions: string[], type: object = {}) {
  const records = [{ name: 'doc', fields: FIELDS, ...type }];
  return createSubject({ permissions, records }).permittedRecords<any>(`${records[0].name}:read`);
}

export const inScope = (condition: unknown, type: any = {}) =>
  permittedBy([`${type.name ?? 'doc'}:read:*:some`], {
    scopes: { some: () => condition },
    ...type,
  });
