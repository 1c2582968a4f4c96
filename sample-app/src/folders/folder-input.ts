import { BadRequestException, type PipeTransform } from '@nestjs/common';
import { ApiProperty, ApiPropertyOptional } from '@nestjs/swagger';
import { MAX_GROUP_NAME } from '../groups/group-input.js';
import { field, filledText } from '../input/fields.js';
import { asIdOf, ID } from '../input/ids.js';
import { asShareChange, ShareChange } from '../sharing/share-input.js';

export const MAX_FOLDER_NAME = 100;

export class FolderDraft {
  @ApiProperty({ minLength: 1, maxLength: MAX_FOLDER_NAME })
  name!: string;

  @ApiPropertyOptional({ type: 'integer', nullable: true, example: null })
  parentId!: number | null;
}

export class FolderShareChange extends ShareChange {
  @ApiProperty({ description: "The group's name." })
  group!: string;
}

export const asFolderDraft: PipeTransform<unknown, FolderDraft> = {
  transform: (input) => ({
    name: filledText(field(input, 'name'), 'name', MAX_FOLDER_NAME),
    parentId: folderIdOrNull(field(input, 'parentId') ?? null, 'parentId'),
  }),
};

export const asFolderShareChange: PipeTransform<unknown, FolderShareChange> = {
  transform: (input, metadata) => ({
    ...asShareChange.transform(input, metadata),
    group: filledText(field(input, 'group'), 'group', MAX_GROUP_NAME),
  }),
};

export const asFolderId: PipeTransform<string, number> = asIdOf('folder');

/** A form sends an id as text, and no folder as empty text. */
export function folderIdOrNull(value: unknown, name: string): number | null {
  if (value === null || value === '') return null;
  if ((typeof value === 'number' || typeof value === 'string') && ID.test(String(value))) {
    return Number(value);
  }
  throw new BadRequestException(`"${name}" must be the id of a folder, or null.`);
}
