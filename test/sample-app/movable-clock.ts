/** Lets a test put this process's clock forward, by `passTime` of `Sample`. */
export function obeyClockMessages(): void {
  const { now } = Date;
  let ahead = 0;
  Date.now = () => now() + ahead;
  process.on('message', (message: { ahead: number }) => {
    ({ ahead } = message);
    process.send!({ ahead });
  });
}
