import type { PipeTransform } from '@nestjs/common';
import { ApiProperty } from '@nestjs/swagger';
import { field, filledText } from '../input/fields.js';
import { asIdOf } from '../input/ids.js';

export const MAX_GROUP_NAME = 100;

export class GroupDraft {
  @ApiProperty({ minLength: 1, maxLength: MAX_GROUP_NAME })
  name!: string;
}

export const asGroupDraft: PipeTransform<unknown, GroupDraft> = {
  transform: (input) => ({ name: filledText(field(input, 'name'), 'name', MAX_GROUP_NAME) }),
};

export const asGroupId: PipeTransform<string, number> = asIdOf('group');
