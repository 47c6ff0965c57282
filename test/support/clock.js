import { DAY_MS } from './records.js';

/** Runs `action` with this process's clock set ahead. */
export async function daysLater(days, action) {
  const RealDate = Date;
  const now = () => RealDate.now() + days * DAY_MS;
  globalThis.Date = new Proxy(RealDate, {
    construct: (_, args) => new RealDate(...(args.length > 0 ? args : [now()])),
    get: (target, name) => (name === 'now' ? now : target[name]),
  });
  try {
    return await action();
  } finally {
    globalThis.Date = RealDate;
  }
}
