import { BadRequestException } from '@nestjs/common';

/** A field of a JSON or form body, which may be missing altogether. */
export function field(body: unknown, name: string): unknown {
  return typeof body === 'object' && body !== null ? Reflect.get(body, name) : undefined;
}

export function text(value: unknown, name: string, maxLength: number): string {
  // Postgres cannot store a NUL.
  if (typeof value !== 'string' || value.length > maxLength || value.includes('\0')) {
    throw new BadRequestException(`"${name}" must be text of ${maxLength} characters at most.`);
  }
  return value;
}

/** A browser counts a line break as one character, and sends it as two. */
export function lines(value: unknown, name: string, maxLength: number): string {
  return text(typeof value === 'string' ? value.replaceAll('\r\n', '\n') : value, name, maxLength);
}

/** Trimmed, and not empty. */
export function filledText(value: unknown, name: string, maxLength: number): string {
  const trimmed = text(value, name, maxLength).trim();
  if (trimmed === '') throw new BadRequestException(`"${name}" must not be blank.`);
  return trimmed;
}
