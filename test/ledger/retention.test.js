import assert from 'node:assert/strict';
import fc from 'fast-check';
import { newestWithin, oldestRestorable, undoAfter } from '#src/ledger/retention.js';
import { DAY_MS } from '../support/records.js';

const UNDO_DAYS = 7;
const YEAR = 365;

const onDay = (day) => Date.UTC(2024, 0, 1) + day * DAY_MS;
const nights = (count) => Array.from({ length: count }, (_, day) => day);

/** The newest of some commits, which are numbered from 1. @param days What the clock said at each. */
function commitOn(days, undoDays = UNDO_DAYS) {
  let last;
  for (const [index, day] of days.entries()) {
    const { commits, from } = undoAfter(last, undoDays, onDay(day));
    const own = { number: index + 1, createdAt: new Date(onDay(day)).toISOString(), keepsFromMs: 0 };
    last = { ...own, settings: { 'undo.days': undoDays }, undo: { commits: [...commits, own], from } };
  }
  return last;
}

const oldestOn = (today, days, undoDays) => oldestRestorable(commitOn(days, undoDays), onDay(today));

describe('undo', () => {
  it('reaches a commit for its days after the next one replaced it', () => {
    assert.deepEqual([oldestOn(36.9, [0, 30]), oldestOn(37, [0, 30])], [1, 2]);
  });

  it('moves on by one commit with each night', () => {
    assert.deepEqual([oldestOn(19, nights(20)), oldestOn(20, nights(21))], [13, 14]);
  });

  it('always reaches the newest commit', () => {
    assert.equal(oldestOn(90, [0, 1, 2]), 3);
  });

  it('reaches no other commit at 0 days', () => {
    assert.equal(oldestOn(2, [0, 1, 2], 0), 3);
  });

  it('reaches the empty lake for its days after a first load, so that nothing expires at once', () => {
    const first = commitOn([0]);
    assert.deepEqual([undoAfter(first, 7, onDay(6)).from, undoAfter(first, 7, onDay(7)).from], [0, 1]);
  });

  it('does not reach further back when its days are raised, as those rows are gone', () => {
    assert.equal(undoAfter(commitOn(nights(20)), 60, onDay(20)).from, 13);
  });

  it('does not pass a commit at which rows were lost', () => {
    const last = commitOn(nights(4));
    assert.equal(oldestRestorable({ ...last, undo: { ...last.undo, from: 3 } }, onDay(4)), 3);
  });
});

describe('undo under a wrong clock', () => {
  for (const [way, error] of Object.entries({ behind: -4 * YEAR, ahead: YEAR })) {
    it(`loses nothing to one commit with a clock that is ${way}`, () => {
      assert.equal(oldestOn(4, [0, 1, 2, 3 + error, 4]), 1);
    });

    it(`loses nothing to a rollback with a clock that is ${way}`, () => {
      assert.equal(oldestOn(3 + error, [0, 1, 2]), 1);
    });

    it(`lets commits expire as usual once a clock that was ${way} is right again`, () => {
      assert.equal(oldestOn(19, nights(20).with(3, 3 + error)), 13);
    });

    it(`lets commits expire as usual under a clock that stays ${way}`, () => {
      const days = nights(20).map((day) => (day < 3 ? day : day + error));
      assert.equal(oldestOn(19 + error, days), 13);
    });
  }

  it('believes a pause of 100 days, and no longer one', () => {
    assert.deepEqual([oldestOn(101, [0, 1]), oldestOn(102, [0, 1])], [2, 1]);
  });

  it('still ends for a lake that is only loaded twice a year', () => {
    const days = nights(20).map((number) => number * 180);
    assert.equal(oldestOn(days.at(-1), days), 6);
  });

  it('keeps at least the commits that a right clock would, whichever nights are years off', () => {
    const errors = fc.array(fc.constantFrom(0, 0, 0, -4 * YEAR, YEAR, 30 * YEAR), { minLength: 1, maxLength: 25 });
    const property = fc.property(errors, (byNight) => {
      const [right, wrong] = [nights(byNight.length), byNight.map((error, day) => day + error)];
      assert.ok(oldestOn(wrong.at(-1), wrong) <= oldestOn(right.at(-1), right));
    });
    fc.assert(property);
  });

  it('keeps commits by their order, and not by their times', () => {
    const commits = [0, 1, -YEAR, 3].map((day) => ({ createdAt: new Date(onDay(day)).toISOString() }));
    assert.deepEqual(newestWithin(commits, 2, onDay(4)), commits);
    assert.deepEqual(newestWithin(commits, 2, onDay(4.5)), commits.slice(2));
  });
});
