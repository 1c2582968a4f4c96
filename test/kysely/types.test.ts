import { fileURLToPath } from 'node:url';
import { expect, it } from '@jest/globals';
import ts from 'typescript';

const root = (path: string) => fileURLToPath(new URL(`../../${path}`, import.meta.url));

it('compiles the sound uses of toKysely and fromKysely, and none of the mistaken ones', () => {
  const file = root('test/kysely/typed-programs.ts');
  const { config } = ts.readConfigFile(root('tsconfig.json'), ts.sys.readFile);
  const { options } = ts.parseJsonConfigFileContent(config, ts.sys, root(''));
  const program = ts.createProgram([file], options);
  const errors = program.getSemanticDiagnostics(program.getSourceFile(file)!);
  expect(
    errors.map(({ messageText }) => ts.flattenDiagnosticMessageText(messageText, ' ')),
  ).toEqual([]);
});
