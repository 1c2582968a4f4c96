import { html, type Html } from './html.js';

interface Checkbox {
  name: string;
  value: string;
  label: string;
  isTicked: boolean;
  /** The user may not change it. */
  isFixed: boolean;
}

/** A browser sends no disabled box, so a hidden field stands in for one that is ticked. */
export function checkbox({ name, value, label, isTicked, isFixed }: Checkbox): Html {
  return html`<label class="tick">
      <input
        type="checkbox"
        name="${name}"
        value="${value}"
        ${isTicked && html`checked`}
        ${isFixed && html`disabled`}
      />
      ${label}
    </label>
    ${isTicked && isFixed && html`<input type="hidden" name="${name}" value="${value}" />`}`;
}
