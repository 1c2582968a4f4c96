import { InvalidPermissionError, quote } from '../errors.js';
import { parseParts, type Parts } from './parts.js';
import { PermissionTemplate } from './template.js';
import type { PermissionString } from './vocabulary.js';

/** A symbol, so that parsed JSON cannot pose as a bound permission. */
const BOUND = Symbol.for('nestjs-shiro.permission');

interface Binding {
  readonly parts: Parts | undefined;
  readonly written: Parts;
}

/** What the `permission` tag returns. */
export interface BoundPermission {
  readonly kind: 'bound-permission';
  /** For display. Checking this text would give the values their syntax back. */
  toString(): string;
}

export type Permission = PermissionString | BoundPermission;

/** Builds a permission in which each `${value}` is one literal: its `*`, `:` and `,` have no power. */
export function permission(texts: TemplateStringsArray, ...values: unknown[]): BoundPermission {
  const template = templateOf(texts);
  const parts = template.fill(values);
  const bound = {
    kind: 'bound-permission' as const,
    [BOUND]: { parts, written: template.written } satisfies Binding,
    toString: (): string => (parts ? showParts(parts) : texts.join('{missing}')),
  };
  return bound;
}

/** A tagged template passes the same frozen array each time that it runs. */
const templates = new WeakMap<TemplateStringsArray, PermissionTemplate>();

function templateOf(texts: TemplateStringsArray): PermissionTemplate {
  let template = templates.get(texts);
  if (template) return template;
  template = new PermissionTemplate(texts);
  if (Object.isFrozen(texts)) templates.set(texts, template);
  return template;
}

export function showParts(parts: Parts): string {
  return parts.map(String).join(':');
}

function bindingOf(permission: string | BoundPermission): Binding | undefined {
  return (permission as { [BOUND]?: Binding } | undefined)?.[BOUND];
}

/** `undefined` for a bound permission that lacks a value: nothing implies that. */
export function partsOf(permission: string | BoundPermission): Parts | undefined {
  if (typeof permission === 'string') return parseParts(permission);
  const binding = bindingOf(permission);
  return binding ? binding.parts : parseParts(permission as unknown as string);
}

/** Where the one `?` stands in a query for `permittedValues`. A bound value is never that `?`. */
export function slotOf(query: string | BoundPermission): number {
  const written = bindingOf(query)?.written ?? parseParts(query as string);
  const slot = written.indexOf('?');
  if (slot === -1 || slot !== written.lastIndexOf('?')) {
    throw new InvalidPermissionError(
      `permittedValues needs exactly one part that is "?", as in "doc:read:?", but got ${quote(String(query))}.`,
    );
  }
  return slot;
}
