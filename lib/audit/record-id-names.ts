import { bareName } from '../foundation/bare-name.js';
import type { CompiledType } from '../records/compile-type.js';

// These guess from names, to choose between a warning, a notice and none. They never decide a request.

const HOLDS_THE_INPUT = /(?:body|params|query|args|data|input|dto|where|payload|filter)$/i;
const NAMES_A_CHANGE = /^(?:update|edit|patch|delete|remove)$/i;

/** For a `blogPost`, `id`, `body.id` and `postId` do, and `orgId`, `body.org.id` and `year` do not. */
export function namesIdOf(type: CompiledType, placeholder: string, routePath?: string): boolean {
  const [last, holder = 'params'] = placeholder.split('.').reverse() as [string, string?];
  const isIdField = bareName(last) === bareName(type.idField);
  const isBare = isIdField || ['id', 'uuid', 'slug', 'key'].includes(bareName(last));
  // A `slug` does on `/posts/:slug`, and need not on `/orgs/:slug/posts`.
  if (isBare && HOLDS_THE_INPUT.test(holder))
    return /id$/i.test(last) || !isBeforeType(type, placeholder, routePath);
  const name = bareName(isBare ? holder + last : last);
  const endings = endingsOf(type);
  const owner = /^(.+?)(?:id|uuid|slug|key)$/.exec(name)?.[1];
  return (owner !== undefined && isNameOf(type, owner)) || name.startsWith(endings[0]!);
}

/** For a `doc`, `folderInput.id` may be, and `body.id` and `publishDocInput.id` are not. */
export function mayBeOthersInput(type: CompiledType, placeholder: string): boolean {
  const holder = placeholder.split('.').at(-2) ?? '';
  const whose = holder.replace(HOLDS_THE_INPUT, '');
  if (whose === holder || whose === '' || NAMES_A_CHANGE.test(whose)) return false;
  return !endingsOf(type).some((each) => bareName(whose).endsWith(each));
}

/** For a `doc` on `/orgs/:org/docs/:id`, `org` is and `id` is not. */
export function isBeforeType({ bareNames }: CompiledType, param: string, routePath = ''): boolean {
  const segments = routePath.split('/');
  const place = segments.indexOf(`:${param}`);
  return place !== -1 && place < segments.findIndex((each) => bareNames.has(bareName(each)));
}

/** For a `doc` on `/orgs/:org/docs/:id`, `id` does and `org` does not. */
export function followsType(type: CompiledType, param: string, routePath = ''): boolean {
  const segments = routePath.split('/');
  return isNameOf(type, bareName(segments[segments.indexOf(`:${param}`) - 1] ?? ''));
}

/** For a `user`, the `slug` of `/teams/:slug/members` is, and that of `/users/:slug/ban` is not. */
export function isParentsKey(type: CompiledType, param: string, routePath = ''): boolean {
  if (!/^(?:slug|key)$/.test(param) || param === type.idField) return false;
  const [, before] = new RegExp(`^(.*[^/])/:${param}/\\w`).exec(routePath) ?? [];
  return before?.split('/').every((each) => !isNameOf(type, bareName(each))) ?? false;
}

function isNameOf(type: CompiledType, name: string): boolean {
  const spellings = [name, `${name}s`, name.replace(/s$/, '')];
  return type.bareNames.has(name) || endingsOf(type).some((each) => spellings.includes(each));
}

/** `blogpost` and `post`, for a `blogPost`. */
function endingsOf({ path }: CompiledType): string[] {
  const words = path.at(-1)!.split(/[_.-]|(?=\p{Lu})/u);
  return words.map((_, place) => bareName(words.slice(place).join('')));
}
