import type { Subject } from 'nestjs-shiro';
import { html, type Html } from '../pages/html.js';
import { layout } from '../pages/layout.js';
import type { FactorState } from './factors.service.js';
import { proofField, wrongProof } from './proof-views.js';
import { qrCode, secretIn } from './qr-code.js';

export function factorSummary({ isOn, recoveryCodesLeft }: FactorState): Html {
  return isOn
    ? html`<div class="card row">
        <span><strong>On.</strong> Recovery codes left: ${recoveryCodesLeft}.</span>
        <a class="button danger push" href="/account/factor/off">Turn off</a>
      </div>`
    : html`<div class="card row">
        <span><strong>Off.</strong> Your password alone logs you in.</span>
        <a class="button push" href="/account/factor/on">Turn on</a>
      </div>`;
}

export function turnOnPage(subject: Subject): string {
  return layout({
    subject,
    title: 'Turn on a second factor',
    content: html`<form class="card" method="post" action="/account/factor/on">
      <p>Each login will then ask for a code from an authenticator app.</p>
      <ul>
        <li>You will be logged out everywhere, also here.</li>
        <li>Scripts can no longer send your password by Basic. Give them an API key.</li>
        <li>Your API keys go on working. Revoke any that you do not know.</li>
      </ul>
      <div class="row">
        <button class="primary">Show the QR code</button>
        <a href="/account">Cancel</a>
      </div>
    </form>`,
  });
}

export function scanPage(subject: Subject, uri: string, hasFailed: boolean): string {
  const secret = secretIn(uri);
  return layout({
    subject,
    title: 'Scan the QR code',
    isNarrow: true,
    content: html`${hasFailed && wrongProof('totp')}
      <div class="card proof">
        <p>Scan this with your authenticator app.</p>
        ${qrCode(uri)}
        <p>Or type this secret into the app:</p>
        <code class="secret">${secret.replace(/.{4}(?!$)/g, '$& ')}</code>
      </div>
      <form class="card stack" method="post" action="/account/factor/confirm">
        <input type="hidden" name="secret" value="${secret}" />
        ${proofField('totp', false)}
        <div class="row">
          <button class="primary">Turn on</button>
          <a href="/account">Cancel</a>
        </div>
      </form>`,
  });
}

/** It has no navigation, since its user has just been logged out. */
export function recoveryCodesPage(codes: string[]): string {
  return layout({
    title: 'Your recovery codes',
    isNarrow: true,
    content: html`<p class="notice" role="status">Save them now. They will not be shown again.</p>
      <div class="card">
        <p>Your second factor is on. If you lose your app, each of these logs you in once.</p>
        <ul class="codes secret" aria-label="Recovery codes">
          ${codes.map((code) => html`<li><code>${code}</code></li>`)}
        </ul>
        <p>You are logged out everywhere. To log in, wait for the next code in your app.</p>
        <a href="/account">Log in again</a>
      </div>`,
  });
}

export function turnOffPage(subject: Subject): string {
  return layout({
    subject,
    title: 'Turn off the second factor',
    content: html`<form class="card" method="post" action="/account/factor/off">
      <p>
        Your password alone will log you in again. The codes of your app and your recovery codes
        will stop working for good.
      </p>
      <div class="row">
        <button class="danger">Turn off</button>
        <a href="/account">Cancel</a>
      </div>
    </form>`,
  });
}
