import { NotFoundException, type PipeTransform } from '@nestjs/common';

/** One spelling for each id, so that the row loaded is the one that `{id}` was checked for. */
export const ID = /^[1-9]\d{0,8}$/;

/** For an id in a path. */
export function asIdOf(noun: string): PipeTransform<string, number> {
  return {
    transform(value) {
      if (!ID.test(value)) throw new NotFoundException(`There is no such ${noun}.`);
      return Number(value);
    },
  };
}
