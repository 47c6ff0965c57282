import assert from 'node:assert/strict';
import { addToReadings, decideAmong, findReading } from '#src/ledger/file-versions.js';
import { entry, liveEntry, PARSER, segment } from '../support/ledger-entries.js';

const CORRECTED = { ending: 'corrected' };
const DISCARDED = { ending: 'discarded' };
const INHERITS = { inherits: [{ begin: 1 }] };
const UNREADABLE = { findings: [{ kind: 'unreadable' }] };

/** A later version, with other bytes. */
const version = (number, changes) => entry({ version: `v${number}`, revision: number - 1, crc: number, ...changes });
const withCounts = (counts, changes) => version(2, { counts: { files: 1, ...counts }, ...changes });

/** An entry may have `isDamaged`, and `inSegment` for what its segment says. */
function readingsFrom(entries) {
  const readings = [];
  for (const { inSegment, isDamaged = false, ...one } of entries)
    addToReadings(readings, { segment: segment([one], inSegment), entry: one }, isDamaged);
  return readings;
}

function outcomes(entries, rules) {
  const readings = readingsFrom(entries);
  decideAmong(readings, { parserVersion: PARSER, keepsOverwritten: false, ...rules });
  return readings.map(({ outcome }) => outcome);
}

describe('the readings of a file', () => {
  it('add up over its pieces, with the rows that are erased or expired', () => {
    const last = entry({ counts: { rows: 1, erased: 2, expired: 3, notPlays: 4 }, isCutShort: true, isDamaged: true });
    const [{ rows, notPlays, isCutShort, isDamaged }, ...others] = readingsFrom([entry(), last]);
    assert.deepEqual([rows, notPlays, isCutShort, isDamaged, others], [8, 4, true, true, []]);
  });

  it('are apart for each revision, each version, and what is pending', () => {
    const entries = [liveEntry(), entry(), entry({ revision: 1 }), entry({ version: 'v2' })];
    const readings = readingsFrom(entries);
    assert.deepEqual(
      entries.map((one) => readings.indexOf(findReading(readings, one))),
      [0, 1, 2, 3],
    );
  });
});

describe('a new version of a file', () => {
  for (const [what, next] of Object.entries({
    'as many plays': version(2),
    'fewer plays': withCounts({ rows: 1 }),
    'only other events': withCounts({ notPlays: 3 }),
    'more plays and an unfinished last line': withCounts({ rows: 3 }, { isCutShort: true }),
  })) {
    it(`corrects the old one if it has ${what}`, () => {
      assert.deepEqual(outcomes([liveEntry(), next]), [CORRECTED, undefined]);
    });
  }

  for (const [what, next] of Object.entries({
    'is blank': withCounts({}),
    'is skipped': version(2, { counts: { skipped: 1 } }),
    'has only rejects': withCounts({ rejected: 9 }),
    'is unreadable': withCounts({ rows: 9 }, UNREADABLE),
    'is cut off': withCounts({ rows: 9 }, { findings: [{ kind: 'cut_off' }] }),
    'is shorter and stops within a record': withCounts({ rows: 1 }, { isCutShort: true }),
    'has records that are not events': withCounts({ notPlays: 3 }, { findings: [{ kind: 'not_events' }] }),
    'has damaged stored rows': version(2, { isDamaged: true }),
  })) {
    it(`leaves the old one standing if it ${what}`, () => {
      assert.deepEqual(outcomes([liveEntry(), next]), [undefined, undefined]);
    });
  }

  it('corrects those that refused runs read before it, in whatever order they are stored', () => {
    assert.deepEqual(outcomes([version(3), liveEntry(), version(2)]), [undefined, CORRECTED, CORRECTED]);
  });

  it('corrects a version that had outlasted an accident', () => {
    assert.deepEqual(outcomes([liveEntry(), withCounts({}), version(3)]), [CORRECTED, CORRECTED, undefined]);
  });

  it('counts beside all earlier ones where logs are rotated', () => {
    const rotated = { notes: { isRotated: true } };
    const all = [liveEntry(), version(2), version(3)];
    assert.deepEqual(outcomes(all, { keepsOverwritten: true }), [rotated, rotated, undefined]);
  });

  it('never corrects a rotated version, even once logs are rotated no more', () => {
    assert.deepEqual(outcomes([liveEntry({ isRotated: true }), version(2)]), [undefined, undefined]);
  });

  it('leaves a version alone that a rollback took out', () => {
    const blocked = entry({ spans: [{ begin: 1, end: 2 }], isBlocked: true });
    assert.deepEqual(outcomes([blocked, version(2)]), [undefined, undefined]);
  });

  it('is not taken for a copy where neither has a checksum', () => {
    const both = [liveEntry({ crc: undefined }), version(2, { crc: undefined })];
    assert.deepEqual(outcomes(both), [CORRECTED, undefined]);
  });
});

describe('the same bytes, read again', () => {
  const touched = (changes) => version(2, { crc: 1, ...changes });
  const OLDER_PARSER = { parserVersion: 'parser-0' };

  it('take over the history of the first reading', () => {
    assert.deepEqual(outcomes([liveEntry(), touched()]), [DISCARDED, INHERITS]);
  });

  it('are no rotation', () => {
    assert.deepEqual(outcomes([liveEntry(), touched()], { keepsOverwritten: true }), [DISCARDED, INHERITS]);
  });

  it('hand that history on through several refused runs', () => {
    const [first, second, third] = outcomes([liveEntry(), touched(), version(3, { crc: 1 })]);
    assert.deepEqual([first, second, third], [DISCARDED, DISCARDED, INHERITS]);
  });

  it('leave the rows of other settings stored, for a rollback', () => {
    assert.deepEqual(outcomes([liveEntry({ inSegment: OLDER_PARSER }), touched()]), [
      { ending: 'replaced' },
      undefined,
    ]);
  });

  it('take the place of rows that are damaged or of an older format', () => {
    const older = liveEntry({ inSegment: { ...OLDER_PARSER, hasOlderLayout: true } });
    const damaged = liveEntry({ inSegment: OLDER_PARSER, isDamaged: true });
    for (const old of [older, damaged]) assert.deepEqual(outcomes([old, touched()]), [DISCARDED, INHERITS]);
  });

  it('are discarded if they could not be read this time, and the old rows serve', () => {
    const carried = { notes: { version: 'v2', carriedUnder: PARSER } };
    assert.deepEqual(outcomes([liveEntry({ inSegment: OLDER_PARSER }), touched(UNREADABLE)]), [carried, DISCARDED]);
  });

  it('are discarded if a refused run read them under settings that were not kept', () => {
    assert.deepEqual(outcomes([liveEntry(), touched({ inSegment: OLDER_PARSER })]), [undefined, DISCARDED]);
  });

  it('stay out if a rollback took them out', () => {
    const blocked = entry({ spans: [{ begin: 1, end: 2 }], isBlocked: true });
    assert.deepEqual(outcomes([blocked, touched()]), [{ notes: { version: 'v2' } }, DISCARDED]);
  });
});
