import { MAX_KNOWN, type KnownPermission } from './known-permissions.js';

const DENIED = 1;
const GRANTED = 2;
const NO_ANSWERS = new Uint8Array(0);
/** Up to this size a typed array is as cheap to make as any object. */
const SMALL = 64;

export const MAX_ANSWER_BYTES = MAX_KNOWN / 4;

/** What one index has answered, in two bits for each known permission. Its grants never change. */
export class KnownAnswers {
  private numbering: object | undefined = undefined;
  private bits = NO_ANSWERS;

  get({ number, numbering }: KnownPermission): boolean | undefined {
    const { bits } = this;
    if (numbering !== this.numbering || number >> 2 >= bits.length) return undefined;
    const answer = (bits[number >> 2]! >> (2 * (number & 3))) & 3;
    return answer === 0 ? undefined : answer === GRANTED;
  }

  /** Gives the answer back. */
  note({ number, numbering }: KnownPermission, answer: boolean): boolean {
    const place = number >> 2;
    if (numbering !== this.numbering || place >= this.bits.length) {
      this.numbering = numbering;
      this.bits = new Uint8Array(place < SMALL ? SMALL : MAX_ANSWER_BYTES);
    }
    this.bits[place]! |= (answer ? GRANTED : DENIED) << (2 * (number & 3));
    return answer;
  }
}
