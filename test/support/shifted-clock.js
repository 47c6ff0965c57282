// Loaded into a command with `--import`, this moves its clock by TEST_CLOCK_SHIFT_MS. The clock still runs.
const RealDate = Date;
const shiftMs = Number(process.env.TEST_CLOCK_SHIFT_MS);
const now = () => RealDate.now() + shiftMs;

globalThis.Date = new Proxy(RealDate, {
  construct: (_, args) => new RealDate(...(args.length > 0 ? args : [now()])),
  get: (target, name) => (name === 'now' ? now : target[name]),
});
