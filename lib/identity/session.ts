/** The session of a user who has logged in. Guests have none. */
export interface Session {
  /** As in `sessionsOf`, and for `endSession`. Nobody can log in with it. */
  readonly id: string;
  readonly createdAt: Date;
  /** A copy of the value, as it was when this request began or last set it. */
  getAttribute<T = unknown>(name: string): T | undefined;
  /** Stores the value as JSON. Resolves to `false`, with nothing stored, if the session has ended. */
  setAttribute(name: string, value: unknown): Promise<boolean>;
  removeAttribute(name: string): Promise<boolean>;
}
