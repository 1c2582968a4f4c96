import { BadRequestException, type PipeTransform } from '@nestjs/common';
import { ApiPropertyOptional } from '@nestjs/swagger';
import { field, text } from './fields.js';

const MAX_LIMIT = 100;
const MAX_CURSOR = 1000;
/** The largest INT of Postgres. */
const MAX_ID = 2_147_483_647;

export class Paging {
  @ApiPropertyOptional({
    description: 'The most items to give. Without it, all are given.',
    type: 'integer',
    minimum: 1,
    maximum: MAX_LIMIT,
  })
  limit?: number;

  @ApiPropertyOptional({
    description: 'The id of the last item of the page before.',
    type: 'integer',
    minimum: 0,
    maximum: MAX_ID,
  })
  after?: number;
}

export const asPaging: PipeTransform<unknown, Paging> = {
  transform: (query) => ({
    limit: wholeNumber(query, 'limit', 1, MAX_LIMIT),
    after: wholeNumber(query, 'after', 0, MAX_ID),
  }),
};

export interface CursorPaging {
  limit?: number;
  cursor?: string;
}

export const asCursorPaging: PipeTransform<unknown, CursorPaging> = {
  transform(query) {
    const cursor = field(query, 'cursor');
    return {
      limit: wholeNumber(query, 'limit', 1, MAX_LIMIT),
      cursor: cursor === undefined ? undefined : text(cursor, 'cursor', MAX_CURSOR),
    };
  },
};

function wholeNumber(query: unknown, name: string, min: number, max: number): number | undefined {
  const value = field(query, name);
  if (value === undefined) return undefined;
  const number = typeof value === 'string' && /^\d+$/.test(value) ? Number(value) : NaN;
  if (number >= min && number <= max) return number;
  throw new BadRequestException(`"${name}" must be one whole number from ${min} to ${max}.`);
}
