import { fileURLToPath } from 'node:url';
import { expect, it } from '@jest/globals';
import ts from 'typescript';

const root = (path: string) => fileURLToPath(new URL(`../../${path}`, import.meta.url));

const sound = [
  `related = { space: { type: 'space', by: 'ownerId' } } as const; scopes = { a: (): RelatedCondition<Doc, 'space'> => ({ anyOf: [true, { status: 'a', space: { permits: 'a' } }] }), b: () => ({ anyOf: [{ space: { some: true } }] }) };`,
  `related = { space: { type: 'space', by: 'ownerId' } }; scopes = { a: (_: Subject, { action }: Asked) => ({ space: { permits: action } }), b: () => ({ permits: 'edit' }), c: () => ({ status: 'a', space: { some: { any: 1 }, none: true } }) };`,
  `related = { space: { type: 'space', on: 'id' } } as const; scopes = { a: async () => ({ anyOf: [{ ownerId: 1 }, { space: { some: { name: 'a', permits: 'b' } } }] }) };`,
  `related = { audit: { type: 'space', by: 'ownerId' } } as const; scopes = { a: () => ({ audit: { some: true } }) }; readonly idField = false;`,
  `scopes = { own: (subject: Subject) => ({ ownerId: subject.principal, status: 'a' }) };`,
  `scopes = { a: async () => ({ anyOf: [{ ownerId: 1 }, { status: { in: ['a'] } }] }) };`,
  `scopes = { a: (subject: Subject) => (subject.isRunAs ? { ownerId: 1 } : { anyOf: [] }) };`,
  `scopes = { a: (): Condition<Doc> => ({ ownerId: 1 }) };`,
  `limits = { edit: () => ({ status: { ne: 'a' } }) }; async load(id: number) { return { id }; }`,
  `limits = { edit: () => true, read: async () => ({ allOf: [true, { anyOf: [false, { ownerId: 1 }] }] }) };`,
  `limits = { '*': (_: Subject, { action }: Asked) => action === 'read' || { status: 'a' } };`,
  `scopes = { a: () => ({ 'audit.createdBy': { in: [1] } }) };`,
];
const mistaken = [
  `scopes = { a: (): RelatedCondition<Doc, 'space'> => ({ space: 1 }) };`,
  `related = { space: { type: 'space', by: 'ownerId' } }; scopes = { a: () => ({ spcae: { permits: 'a' } }) };`,
  `related = { space: { type: 'space', by: 'ownerId' } }; scopes = { a: () => ({ space: { every: {} } }) };`,
  `related = { space: { type: 'space', by: 'ownerId', on: 'id' } };`,
  `related = { space: { type: 'space', by: 'onwerId' } } as const;`,
  `related = { space: { type: 'space', on: 'ownerId' } } as const;`,
  `related = { space: { type: 'space', by: 'ownerId' } } as const; limits = { a: () => ({ space: { none: { anyOf: [{ nmae: 'a' }] } } }) };`,
  `scopes = { own: () => ({ onwerId: 1 }) };`,
  `scopes = { own: () => ({ ownerId: 1, statsu: 'a' }) };`,
  `scopes = { own: async () => ({ anyOf: [{ ownerId: 1 }, { ownerId: 2, statsu: 'a' }] }) };`,
  `scopes = { own: () => ({ title: 'not in fields' }) };`,
  `scopes = { own: () => ({ ownerId: [1] }) };`,
  `limits = { edit: () => ({ status: { neq: 'a' } }) };`,
  `limits = { edit: () => ({ ownerId: 1, statsu: 'a' }) };`,
  `limits = { edit: () => 'all' };`,
  `limits = { edit: () => ({ allOf: [{ ownerId: 1 }, { ownerId: 2, statsu: 'a' }] }) };`,
  `limits = { edit: () => ({ 'audit.createdBi': 1 }) };`,
];

it('compiles a sound record type, and none with a misspelt field or operator', () => {
  const members = [...sound, ...mistaken];
  const file = root('test/records/in-memory.ts');
  const source = [
    `import { ShiroModule, type Asked, type Condition, type RelatedCondition, type RecordType, type Subject } from 'nestjs-shiro'; interface Doc { id: number; ownerId: number; status: string; title: string; audit: { createdBy: number } } class Space { readonly name = 'space'; fields = { id: 'integer', name: 'string' } as const }`,
    ...members.map(
      (member, place) =>
        `class T${place} implements RecordType<Doc> { readonly name = 'doc'; fields = { id: 'integer', ownerId: 'integer', status: 'string', 'audit.createdBy': 'integer' } as const; ${member} } ShiroModule.${place % 2 ? 'forRoot' : 'forRootAsync'}({ records: [T0, T${place}, Space] });`,
    ),
    `const literal: RecordType<Doc> = { name: 'doc', fields: { id: 'integer', ownerId: 'integer' }, scopes: { own: (subject) => ({ ownerId: subject.principal }) } }; ShiroModule.forRoot({ records: [literal, {} as any] });`,
    `ShiroModule.forRoot({ records: [{ name: 'a', fields: { id: 'string' }, scopes: { own: (subject) => ({ id: subject.principal }) } }], identify: (request: { id: string }) => request.id });`,
    `import { toPrisma } from 'nestjs-shiro/prisma'; declare const permitted: import('nestjs-shiro').PermittedRecords<Doc>; declare function find<T extends { where: { OR?: { status?: 'draft'; at?: Date }[] } }>(args: T): T; find({ where: toPrisma(permitted, { OR: [{ status: 'draft', at: new Date() }] }) });`,
    `literal.scopes!.own!({} as Subject); const byAction: RecordType<Doc> = { name: 'doc', fields: { 'audit.createdBy': 'integer' }, limits: { '*': (_, { action }) => action.startsWith('r') } };`,
    `class Base<Row extends object> implements RecordType<Row> { name = 'a'; fields: { [Key in keyof Row]?: 'string' } = {}; scopes: Record<string, () => Condition<Row>> = {}; } const spread = (some: Condition<Doc>): Condition<Doc> => ({ ...some, ownerId: some.ownerId });`,
    `const named: RecordType<{ id: number; allOf: string }> = { name: 'a', fields: { id: 'integer', allOf: 'string' }, scopes: { a: () => ({ allOf: 'x' }) } }; const loose: RecordType = { name: 'a', fields: { id: 'string' }, scopes: { a: () => true } };`,
    `import { createSubject } from 'nestjs-shiro/testing'; const subjects: Subject[] = [createSubject({} as any), createSubject({ rolePermissions: { a: ['b'] } }), {} as ReturnType<typeof createSubject>]; const later: PromiseLike<Subject> | Subject = createSubject({ rolePermissions: async () => ['a'] });`,
    `permitted.checkNew({ ownerId: '7', audit: {} }); permitted.checkChange(null, { title: undefined });`,
    `declare const options: import('nestjs-shiro').ShiroOptions; ShiroModule.forRoot(options); ShiroModule.forRoot<{ id: string }>({ records: [T0] });`,
  ].join('\n');
  const { config } = ts.readConfigFile(root('tsconfig.json'), ts.sys.readFile);
  const { options } = ts.parseJsonConfigFileContent(config, ts.sys, root(''));
  const host = ts.createCompilerHost(options);
  host.readFile = (name) => (name === file ? source : ts.sys.readFile(name));
  const program = ts.createProgram([file, root('test/records/typed-programs.ts')], options, host);
  const others = program.getSemanticDiagnostics(
    program.getSourceFile(root('test/records/typed-programs.ts')),
  );
  expect(
    others.map(({ messageText }) => ts.flattenDiagnosticMessageText(messageText, ' ')),
  ).toEqual([]);
  const parsed = program.getSourceFile(file)!;
  const lines = program
    .getSemanticDiagnostics(parsed)
    .map(({ start }) => parsed.getLineAndCharacterOfPosition(start!).line);
  expect([...new Set(lines)].map((line) => members[line - 1] ?? source.split('\n')[line])).toEqual(
    mistaken,
  );
});
