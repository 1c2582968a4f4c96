import { BadRequestException, type PipeTransform } from '@nestjs/common';
import { ApiProperty, ApiPropertyOptional } from '@nestjs/swagger';
import { folderIdOrNull } from '../folders/folder-input.js';
import { field, filledText, lines, text } from '../input/fields.js';
import { asIdOf } from '../input/ids.js';

export const MAX_TITLE = 200;
export const MAX_BODY = 10_000;
export const MAX_NOTE = 1000;

export class Draft {
  @ApiProperty({ minLength: 1, maxLength: MAX_TITLE })
  title!: string;

  @ApiProperty({ maxLength: MAX_BODY })
  body!: string;

  @ApiPropertyOptional({
    description: 'Needs `doc:writeNote`. Leave it out to keep the note as it is.',
    maxLength: MAX_NOTE,
  })
  note?: string;
}

export class NewDraft extends Draft {
  @ApiPropertyOptional({ type: 'integer', nullable: true, example: null })
  folderId!: number | null;
}

export class Place {
  @ApiProperty({ type: 'integer', nullable: true })
  folderId!: number | null;
}

export class Publication {
  @ApiProperty()
  published!: boolean;
}

export class Search {
  @ApiPropertyOptional({
    description: 'Gives only documents with this text in a note that you may read.',
    maxLength: MAX_NOTE,
  })
  note?: string;
}

export const asDraft: PipeTransform<unknown, Draft> = {
  transform(input) {
    const note = field(input, 'note');
    return {
      title: filledText(field(input, 'title'), 'title', MAX_TITLE),
      body: lines(field(input, 'body'), 'body', MAX_BODY),
      note: note === undefined ? undefined : lines(note, 'note', MAX_NOTE),
    };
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

/** A form sends a boolean as text. */
export const asPublication: PipeTransform<unknown, Publication> = {
  transform(input) {
    const published = field(input, 'published');
    if (published === true || published === 'true') return { published: true };
    if (published === false || published === 'false') return { published: false };
    throw new BadRequestException('"published" must be true or false.');
  },
};

/** An empty search box is no search. */
export const asSearch: PipeTransform<unknown, Search> = {
  transform: (query) => ({
    note: text(field(query, 'note') ?? '', 'note', MAX_NOTE).trim() || undefined,
  }),
};

export const asDocumentId: PipeTransform<string, number> = asIdOf('document');
