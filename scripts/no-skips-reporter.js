/** Fails a run under CI=true in which a test was skipped, so that a green run means all of them. */
export default class NoSkipsReporter {
  onRunComplete(_, { numPendingTests, numTodoTests }) {
    const skipped = numPendingTests + numTodoTests;
    if (process.env.CI !== 'true' || skipped === 0) return;
    this.error = new Error(`Under CI=true no test may be skipped, but ${skipped} were.`);
    console.error(this.error.message);
  }

  getLastError() {
    return this.error;
  }
}
