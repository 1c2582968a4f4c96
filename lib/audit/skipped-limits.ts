import { quote } from '../errors.js';
import { bareName } from '../foundation/bare-name.js';
import { isWildcard, type Part, type Parts } from '../permissions/parts.js';
import { hasHole } from '../permissions/template.js';
import { limitsFor } from '../records/actions.js';
import type { CompiledType, Limit } from '../records/compile-type.js';
import { mayBeOfType, namesRecord, possibleLimits } from '../records/record-question.js';
import type { RecordTypes } from '../records/record-types.js';
import { isOfLogin, splitPlaceholders } from '../subject/placeholders.js';
import { writtenPartsOf } from '../subject/requirement.js';
import type { Finding } from './finding.js';
import type { Use } from './record-checks.js';
import {
  followsType,
  isBeforeType,
  isParentsKey,
  mayBeOthersInput,
  namesIdOf,
} from './record-id-names.js';

/** A limit on every action also covers `doc:create`, for which there is no id to ask about. */
export const MAKES_A_RECORD = /^(?:create|add|new|insert)$/i;

// These only choose between a warning and a notice, or none. They never decide a request.
const NAMES_A_TYPE = /type|kind|resource|entity|model|collection|table/i;
const NAMES_AN_ACTION = /action|verb|operation|permission|^op$/i;
const NAMES_AN_ID = /(?:^|[._])id$|[a-z]I[dD]$/;

/** All that a handler and its chain ask for. */
export interface HandlerUses {
  readonly place: string;
  readonly permissions: readonly string[];
  readonly uses: readonly Use[];
  /** Unset for a resolver or a message, which may be given anything. */
  readonly route: { readonly path: string; readonly params: readonly string[] } | undefined;
}

/** A permission that is about a record type, but is not written so that a record is loaded. */
interface Mention {
  readonly type: CompiledType;
  readonly action: Part;
  /** Its placeholders that may be the record's id. With none, a parameter of the route may be. */
  readonly ids?: readonly string[];
  /** Whether it is about one record of this type. `with-id` is sure if the call has that type's id. */
  readonly certainty: 'sure' | 'with-id' | 'unsure' | 'unlikely';
  /** Its other placeholders, whose parameters are no record's id. */
  readonly spent?: readonly string[];
}

/** A part as it is written, with the name of its first placeholder. */
interface Written {
  readonly part: Part;
  readonly placeholder: string | undefined;
}

/** `doc:edit` on `PUT /docs/:id` lets a user past every limit, and so does `{tenant}:doc:edit:{id}`. */
export function skippedLimits(records: RecordTypes, handler: HandlerUses): Finding[] {
  const findings = handler.permissions.flatMap((permission) =>
    mentionsIn(records, permission, handler.route?.path).flatMap((each) =>
      findingFor(handler, permission, each),
    ),
  );
  // They share an id, and only the first of those is reported.
  return findings.sort((a, b) => Number(a.isNotice) - Number(b.isNotice));
}

function findingFor(
  { place, uses, route }: HandlerUses,
  permission: string,
  { type, action, ids: own = [], certainty, spent = [] }: Mention,
): Finding[] {
  const ids = own.length > 0 ? own : route?.params.filter((param) => !spent.includes(param));
  if (ids?.length === 0) return [];
  const isEnforced = (limit: Limit): boolean =>
    uses.some(
      (use) =>
        use.readsRecords &&
        use.type === type &&
        use.permission !== permission &&
        limitsFor(type, use.parts[type.path.length]!).includes(limit),
    );
  const limits = possibleLimits(type, action).filter(
    (each) => !isEnforced(each) && (each.actions ?? !MAKES_A_RECORD.test(String(action))),
  );
  if (limits.length === 0) return [];
  const isId = (name: string): boolean =>
    namesIdOf(type, name, route?.path) &&
    (own.length > 0 || !isParentsKey(type, name, route?.path));
  const hasId = ids?.some(isId) ?? true;
  const isSure = certainty === 'sure' || (certainty === 'with-id' && hasId);
  const isOpen = hasHole(action) || isWildcard(action);
  const right = `${type.name}:${isOpen ? (limits[0]!.actions?.[0] ?? 'read') : String(action)}`;
  return [
    {
      id: `skipped-limit:${place}`,
      message: `${place} requires ${quote(permission)}, which loads no ${quote(type.name)}, so nothing keeps it within ${limits[0]!.label}. A record is checked only if the permission is its type, the action and its id. Require "${right}:{id}" on the handler, or give it @Permitted("${right}").`,
      isNotice:
        certainty === 'unlikely' ||
        (!isSure && (isOpen || limits.every(({ actions }) => !actions))),
    },
  ];
}

function mentionsIn(records: RecordTypes, permission: string, routePath?: string): Mention[] {
  const parts = writtenPartsOf(permission);
  const written = writtenIn(permission, parts);
  const first = records.typeOf(parts);
  return records.list().flatMap((type) => {
    if (!first)
      return underOtherName(type, written, routePath) ?? underPlaceholder(type, written) ?? [];
    if (!mayBeOfType(type, parts)) return [];
    const rest = written.slice(type.path.length);
    if (namesRecord(type, parts)) return withIdFirst(type, rest) ?? [];
    return { type, action: rest[0]?.part ?? '*', certainty: 'sure' };
  });
}

export function writtenIn(permission: string, parts: Parts): Written[] {
  const texts = permission.split(':');
  return parts.map((part, place) => ({
    part,
    placeholder: splitPlaceholders(texts[place] ?? '').names[0],
  }));
}

/** `doc:{id}:edit` reads as the action `{id}` on the record `edit`. `rest` follows the type's name. */
function withIdFirst(type: CompiledType, [action, id]: Written[]): Mention | undefined {
  const name = action?.placeholder;
  if (name === undefined || !id || NAMES_AN_ACTION.test(name)) return undefined;
  const isSwapped =
    NAMES_AN_ID.test(name) ||
    (id.placeholder === undefined
      ? type.idType === 'string'
      : NAMES_AN_ACTION.test(id.placeholder));
  return isSwapped ? { type, action: id.part, ids: [name], certainty: 'sure' } : undefined;
}

/** `{tenant}:doc:edit:{id}`, `edit:doc:{id}` and `docs:edit`. */
function underOtherName(
  type: CompiledType,
  written: Written[],
  routePath?: string,
): Mention[] | undefined {
  const { length } = type.path;
  const nameAt = (place: number): string =>
    written
      .slice(place, place + length)
      .map(({ part }) => String(part))
      .join(':');
  const at = written.findIndex((_, place) => type.bareNames.has(bareName(nameAt(place))));
  const [before, rest] = [written.slice(0, at), written.slice(at + length)];
  // `docs:edit:{id}` has a warning of its own.
  if (at === -1 || (at === 0 && rest.length === 2)) return undefined;
  return [
    withIdAfter(type, before, rest, routePath),
    ...withIdBefore(type, before, rest, routePath),
  ];
}

/** The id is in `rest`, which follows the type's name, or in the route. */
function withIdAfter(
  type: CompiledType,
  before: Written[],
  rest: Written[],
  routePath?: string,
): Mention {
  const [ids, spent] = [placeholdersIn(rest), placeholdersIn(before)];
  const action = rest.find(isLiteral) ?? (rest.length < 2 ? before.at(-1) : undefined);
  // `settings:user:theme` on a route with an id need not be about that user, nor need `settings:user:{key}`.
  const isOwnKey = type.idField === 'key' || followsType(type, 'key', routePath);
  const isSetting = ids.at(-1) === 'key' && !isOwnKey && !rest.some(isLiteral);
  const isLikely = !isSetting && (before.length === 0 || ids.length > 0 || spent.length > 0);
  return {
    type,
    action: action?.part ?? '*',
    ids,
    spent,
    certainty: isLikely ? 'with-id' : 'unsure',
  };
}

/** `{id}:doc:edit` and `edit:{id}:doc`, but not `org:{id}:doc:edit`, whose id is the org's. */
function withIdBefore(
  type: CompiledType,
  before: Written[],
  rest: Written[],
  routePath?: string,
): Mention[] {
  const id = before.at(-1)?.placeholder;
  if (!id || !namesIdOf(type, id, routePath)) return [];
  if (before.length > 1 && rest.length > 0) return [];
  const action = [...rest, ...before].find(isLiteral)?.part ?? '*';
  // On `/orgs/:id/docs` a plain `{id}` is the org's.
  const isOfParent =
    (id === 'id' && isBeforeType(type, id, routePath)) || isParentsKey(type, id, routePath);
  return [
    {
      type,
      action,
      ids: [id],
      certainty: isOfParent || mayBeOthersInput(type, id) ? 'unlikely' : 'unsure',
    },
  ];
}

function isLiteral({ placeholder }: Written): boolean {
  return placeholder === undefined;
}

function placeholdersIn(written: readonly Written[]): string[] {
  return written.flatMap(({ placeholder }) => placeholder ?? []);
}

/** `{type}:edit`, `*:edit:{id}` and `{tenant}:{type}:edit:{id}`. */
function underPlaceholder(type: CompiledType, written: Written[]): Mention | undefined {
  const parts = written.map(({ part }) => part);
  const names = placeholdersIn(written);
  const rest = written.slice(type.path.length);
  if (mayBeOfType(type, parts) && !isOfLogin(names[0]!)) {
    const isLikely = NAMES_A_TYPE.test(names[0]!);
    if (namesRecord(type, parts)) return isLikely ? withIdFirst(type, rest) : undefined;
    const spent = names.filter((name) => !NAMES_AN_ID.test(name));
    return {
      type,
      action: rest[0]?.part ?? '*',
      certainty: isLikely ? 'with-id' : 'unsure',
      spent,
    };
  }
  const at = written.findIndex(
    ({ part, placeholder = '' }, place) =>
      NAMES_A_TYPE.test(placeholder) || (place === 0 && isWildcard(part)),
  );
  const [action, id] = at === -1 ? [] : written.slice(at + 1);
  if (!action || id?.placeholder === undefined) return undefined;
  return {
    type,
    action: action.part,
    ids: [id.placeholder],
    certainty: written[0]!.part === '*' || isOfLogin(names[0]!) ? 'with-id' : 'unsure',
  };
}
