// The app of docs/passkeys.md, built from that page's own blocks.
import { readFileSync } from 'node:fs';
import { Body, Controller, Get, Header, Module, Post } from '@nestjs/common';
import { CurrentSubject, UsernamePasswordToken, type Subject } from 'nestjs-shiro';
import pg from 'pg';
import { importExample } from '../records/examples.js';

const PAGE = 'passkeys.md';
const read = (path: string) => readFileSync(new URL(`../../${path}`, import.meta.url), 'utf8');

export const blockOf = (language: string) =>
  new RegExp(`^\`\`\`${language}\n(.*?)^\`\`\``, 'ms').exec(read(`docs/${PAGE}`))![1];

const BUNDLE = read('node_modules/@simplewebauthn/browser/dist/bundle/index.umd.min.js');
const asModule = (code: string) => `data:text/javascript,${encodeURIComponent(code)}`;
const imports = {
  '@simplewebauthn/browser': asModule(
    'export const { startAuthentication, startRegistration } = SimpleWebAuthnBrowser;',
  ),
  recipe: asModule(blockOf('js')),
};
const HTML = `<script>${BUNDLE}</script>
  <script type="importmap">${JSON.stringify({ imports })}</script>
  <form method="post" action="/login">
    <input name="username"><input name="password"><button>Log in</button>
  </form>`;

/** Gives what the page's blocks export, and the controllers that it leaves to the reader. */
export async function loadRecipe(db: pg.Pool) {
  @Module({ providers: [{ provide: pg.Pool, useValue: db }], exports: [pg.Pool] })
  class DatabaseModule {}

  const recipe: any = { DatabaseModule };
  for (const name of [
    'site',
    'PasskeyRealm',
    'UserRealm',
    'PasskeyFactorController',
    'PasskeysController',
    'PayoutsController',
    'AppModule',
  ])
    Object.assign(recipe, await importExample(PAGE, name, recipe));

  @Controller()
  class PagesController {
    @Get(['', 'login', 'factor'])
    @Header('content-type', 'text/html')
    page() {
      return HTML;
    }

    @Get('me')
    me(@CurrentSubject() subject: Subject) {
      return { name: subject.principal, factors: Object.keys(subject.factors).sort() };
    }

    @Post('factor/password')
    async password(@CurrentSubject() subject: Subject) {
      await subject.verify(new UsernamePasswordToken(subject.principal!, 'secret'));
    }

    @Post('factor/login')
    login(@CurrentSubject() subject: Subject, @Body() answer: any) {
      return subject.login(new recipe.PasskeyToken(answer));
    }
  }
  return { ...recipe, controllers: [PagesController, recipe.PayoutsController] };
}
