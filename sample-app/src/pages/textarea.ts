import { html, type Html } from './html.js';

export function textarea(name: string, value: string | undefined, attributes: Html): Html {
  // A browser drops a line break that comes straight after <textarea>.
  const shown = `\n${value ?? ''}`;
  return html`<textarea id="${name}" name="${name}" ${attributes}>${shown}</textarea>`;
}
