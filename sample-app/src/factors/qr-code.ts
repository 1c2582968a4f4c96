import { renderSVG } from 'uqr';
import { html, type Html } from '../pages/html.js';

/** In a `data:` URL, so that no request or cache sees the text. A scanner needs the white border. */
export function qrCode(text: string): Html {
  const svg = Buffer.from(renderSVG(text, { ecc: 'M', border: 4 })).toString('base64');
  return html`<img class="qr" alt="QR code" src="data:image/svg+xml;base64,${svg}" />`;
}

/** The secret in an `otpauth://` URI, for a user who cannot scan its QR code. */
export function secretIn(uri: string): string {
  return new URL(uri).searchParams.get('secret')!;
}
