// Compiled by types.test.ts, and never run. Programs use the types in these ways, which must stay open.
import { ShiroModule, type Condition, type RecordType, type Subject } from 'nestjs-shiro';

type Flat = { id: number; ownerId: number };
type Related = Flat & { owner: { id: number }; parent: Related | null; tags: string[]; at: Date };
type Json = Flat & { meta: any; labels: Record<string, string> };
interface Mine {
  ownerId: number;
}
declare const subject: Subject, mine: Mine;
declare const flat: RecordType<Flat>, related: RecordType<Related>, json: RecordType<Json>;
declare const untyped: RecordType, loose: RecordType<any>;

class Annotated implements RecordType<Related> {
  name = 'doc';
  fields: RecordType<Related>['fields'] = { id: 'integer', ownerId: 'integer' };
  scopes = { own: (): Condition<Related> => mine };
}

ShiroModule.forRoot({ records: [flat, related, json, Annotated] });
ShiroModule.forRoot({ records: [untyped, loose] });

export const widened: RecordType[] = [flat, related, json, new Annotated()];
export const narrowed = (condition: Condition<Related>): Condition<Flat> => condition;
export const read = (condition: Condition<Flat>) => condition.anyOf!.map(({ ownerId }) => ownerId);
export const reused = [
  { ...(await flat.scopes!.own!(subject)), id: 1 },
  { ...(await untyped.scopes!.own!(subject)), id: 1 },
];
export const conditions: Condition<Json>[] = [mine, true, false, { anyOf: [true] }];
export const embedded: RecordType<Related> = {
  name: 'doc',
  fields: { 'owner.id': 'integer' },
  scopes: { own: () => ({ 'owner.id': 1 }) },
};
export const flags: RecordType = {
  name: 'doc',
  fields: { id: 'integer' },
  scopes: { a: () => true, b: async () => ({ anyOf: [false, { id: 1 }] }) },
};
export const either = <Row>(...anyOf: Condition<Row>[]) => ({ anyOf }) as Condition<Row>;
