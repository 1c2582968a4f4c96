import type { PipeTransform } from '@nestjs/common';
import { ApiProperty, ApiPropertyOptional } from '@nestjs/swagger';
import { folderIdOrNull } from '../folders/folder-input.js';
import { field, filledText, text } from '../input/fields.js';
import { asIdOf } from '../input/ids.js';

export const MAX_TITLE = 200;
export const MAX_BODY = 10_000;

export class Draft {
  @ApiProperty({ minLength: 1, maxLength: MAX_TITLE })
  title!: string;

  @ApiProperty({ maxLength: MAX_BODY })
  body!: string;
}

export class NewDraft extends Draft {
  @ApiPropertyOptional({ type: 'integer', nullable: true, example: null })
  folderId!: number | null;
}

export class Place {
  @ApiProperty({ type: 'integer', nullable: true })
  folderId!: number | null;
}

export const asDraft: PipeTransform<unknown, Draft> = {
  transform(input) {
    const title = filledText(field(input, 'title'), 'title', MAX_TITLE);
    const body = field(input, 'body');
    // A browser counts a line break as one character, and sends it as two.
    const lines = typeof body === 'string' ? body.replaceAll('\r\n', '\n') : body;
    return { title, body: text(lines, 'body', MAX_BODY) };
  },
};

export const asPlace: PipeTransform<unknown, Place> = {
  transform: (input) => ({ folderId: folderIdOrNull(field(input, 'folderId'), 'folderId') }),
};

export const asOptionalPlace: PipeTransform<unknown, Place> = {
  transform: (input) => ({
    folderId: folderIdOrNull(field(input, 'folderId') ?? null, 'folderId'),
  }),
};

export const asNewDraft: PipeTransform<unknown, NewDraft> = {
  transform: (input, metadata) => ({
    ...asDraft.transform(input, metadata),
    ...asOptionalPlace.transform(input, metadata),
  }),
};

export const asDocumentId: PipeTransform<string, number> = asIdOf('document');
