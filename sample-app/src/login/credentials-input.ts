import type { PipeTransform } from '@nestjs/common';
import { ApiProperty } from '@nestjs/swagger';
import { field, text } from '../input/fields.js';
import { asUsername } from '../users/user-input.js';

export const MAX_PASSWORD = 1024;

export class Credentials {
  @ApiProperty()
  username!: string;

  @ApiProperty({ format: 'password', maxLength: MAX_PASSWORD })
  password!: string;
}

export const asCredentials: PipeTransform<unknown, Credentials> = {
  transform: (input, metadata) => ({
    username: asUsername.transform(field(input, 'username'), metadata),
    password: text(field(input, 'password'), 'password', MAX_PASSWORD),
  }),
};
