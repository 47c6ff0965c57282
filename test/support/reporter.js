import { relative } from 'node:path';
import Mocha from 'mocha';

const { EVENT_HOOK_END, EVENT_RUN_END, EVENT_TEST_END } = Mocha.Runner.constants;

/** Mocha's usual report, followed by the time that each file's tests and hooks took, the slowest first. */
export default class SpecWithFileTimes extends Mocha.reporters.Spec {
  constructor(runner, options) {
    super(runner, options);
    const msByFile = new Map();
    const addTime = ({ file, duration = 0 }) => msByFile.set(file, (msByFile.get(file) ?? 0) + duration);
    runner.on(EVENT_TEST_END, addTime);
    runner.on(EVENT_HOOK_END, addTime);
    runner.once(EVENT_RUN_END, () => printTimes(msByFile));
  }
}

function printTimes(msByFile) {
  const slowestFirst = [...msByFile].sort(([, aMs], [, bMs]) => bMs - aMs);
  console.log('  Time of each test file');
  for (const [file, ms] of slowestFirst) console.log(`${(ms / 1000).toFixed(1).padStart(9)} s  ${relative('', file)}`);
  console.log();
}
