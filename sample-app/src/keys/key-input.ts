import { BadRequestException, NotFoundException, type PipeTransform } from '@nestjs/common';
import { ApiProperty } from '@nestjs/swagger';
import { field, filledText } from '../input/fields.js';

export const MAX_KEY_NAME = 100;

export type KeyAccess = 'read' | 'full';

export class KeyDraft {
  @ApiProperty({ minLength: 1, maxLength: MAX_KEY_NAME })
  name!: string;

  @ApiProperty({ enum: ['read', 'full'] })
  access!: KeyAccess;
}

export const asKeyDraft: PipeTransform<unknown, KeyDraft> = {
  transform(input) {
    const name = filledText(field(input, 'name'), 'name', MAX_KEY_NAME);
    const access = field(input, 'access');
    if (access === 'read' || access === 'full') return { name, access };
    throw new BadRequestException('"access" must be "read" or "full".');
  },
};

export const asKeyId: PipeTransform<string, number> = {
  transform(value) {
    if (!/^[1-9]\d{0,8}$/.test(value)) throw new NotFoundException('You have no such key.');
    return Number(value);
  },
};
