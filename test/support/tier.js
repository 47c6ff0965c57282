// The suites have two tiers. The quick one is the default, and TEST_ALL=1 chooses the full one.

const { TEST_ALL = '' } = process.env;
if (!['', '0', '1'].includes(TEST_ALL)) throw new Error(`TEST_ALL must be 1 or 0, and not ${TEST_ALL}.`);

const isFull = TEST_ALL === '1';

/** A pattern for mocha's `grep`. The quick tier leaves out each test and suite that has `@long` in its title. */
export const TITLES_TO_RUN = isFull ? '^' : '^(?![^]*@long)';

/** A sweep injects a fault at one store operation after another. The quick tier takes every fifth. */
export const SWEEP_STEP = isFull ? 1 : 5;
