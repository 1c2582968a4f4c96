import { BadRequestException, type PipeTransform } from '@nestjs/common';
import { ApiProperty } from '@nestjs/swagger';
import { field } from '../input/fields.js';

export class ShareChange {
  @ApiProperty({ enum: ['none', 'read', 'edit'] })
  access!: 'none' | 'read' | 'edit';
}

export const asShareChange: PipeTransform<unknown, ShareChange> = {
  transform(input) {
    const access = field(input, 'access');
    if (access === 'none' || access === 'read' || access === 'edit') return { access };
    throw new BadRequestException('"access" must be "none", "read" or "edit".');
  },
};
