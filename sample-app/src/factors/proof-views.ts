import type { Subject } from 'nestjs-shiro';
import { html, type Html } from '../pages/html.js';
import { layout } from '../pages/layout.js';
import { MAX_CODE } from './proof-input.js';

interface ProofForm {
  label: string;
  /** A field of `Proof`. */
  name: string;
  attributes: Html;
  button: string;
  wrong: string;
}

const FORMS = {
  totp: {
    label: 'Code from your app',
    name: 'code',
    attributes: html`inputmode="numeric" autocomplete="one-time-code" maxlength="${MAX_CODE}"`,
    button: 'Check code',
    wrong: 'That code is wrong, or was used already. Try the next one that your app shows.',
  },
  'recovery-code': {
    label: 'Recovery code',
    name: 'recoveryCode',
    attributes: html`autocomplete="off" autocapitalize="none" spellcheck="false"
    maxlength="${MAX_CODE}"`,
    button: 'Use recovery code',
    wrong: 'That recovery code is wrong, or was used already.',
  },
  password: {
    label: 'Password',
    name: 'password',
    attributes: html`type="password" autocomplete="current-password"`,
    button: 'Check password',
    wrong: 'Wrong password.',
  },
} satisfies Record<string, ProofForm>;

type Factor = keyof typeof FORMS;

/** Those of a query's `factor` that have a form. A query gives a string for one, and a list for more. */
export function knownFactors(asked: unknown): Factor[] {
  return (Object.keys(FORMS) as Factor[]).filter((factor) => [asked].flat().includes(factor));
}

export function proofUrl(factors: Factor[]): string {
  return `/factor?${factors.map((factor) => `factor=${factor}`).join('&')}`;
}

export function wrongProof(factor: Factor): Html {
  return html`<p class="notice problem" role="alert">${FORMS[factor].wrong}</p>`;
}

export function proofField(factor: Factor, hasFocus: boolean): Html {
  const { label, name, attributes } = FORMS[factor];
  return html`<label for="${name}">${label}</label>
    <input id="${name}" name="${name}" ${attributes} required ${hasFocus && html`autofocus`} />`;
}

const CANCEL = html`<form method="post" action="/factor/cancel"><button>Cancel</button></form>`;

/** `error` names the factor whose proof was wrong. */
export function proofPage(subject: Subject, factors: Factor[], error: unknown): string {
  const failed = factors.find((factor) => factor === error);
  const forms = factors.map(
    (factor, index) =>
      html`<form class="card stack proof" method="post" action="${proofUrl(factors)}">
        ${proofField(factor, factor === (failed ?? factors[0]))}
        <button class="${index === 0 && 'primary'}">${FORMS[factor].button}</button>
      </form>`,
  );
  const isStepUp = subject.isAuthenticated;
  return layout({
    subject: isStepUp ? subject : undefined,
    title: isStepUp ? 'Confirm that it is you' : 'Finish logging in',
    isNarrow: true,
    content: html`${failed && wrongProof(failed)}
      <p>
        ${isStepUp ? 'This step needs a fresh proof.' : 'Your account has a second factor.'}
        ${factors.length > 1 && 'Fill in one of these.'}
      </p>
      ${forms} ${CANCEL}`,
  });
}

export function waitPage(seconds: number): string {
  const minutes = Math.ceil(seconds / 60);
  return layout({
    title: 'Too many wrong tries',
    isNarrow: true,
    content: html`<p class="notice problem" role="alert">
        Try again in ${minutes} ${minutes === 1 ? 'minute' : 'minutes'}.
      </p>
      ${CANCEL}`,
  });
}
