import assert from 'node:assert/strict';
import { upgradeSegment } from '#src/ledger/older-formats.js';
import { isActive, isLive, isPending, wasLiveAt } from '#src/ledger/spans.js';

const olderEntry = (changes) => ({
  ...{ name: '/in/a.json', size: 10, version: 'v1', state: 'present', changedIn: 3 },
  counts: { files: 1, rows: 2, events: 5 },
  ...changes,
});

const olderSegment = (changes) => ({
  ...{ id: 'segment', kind: 'logs', recipe: 'recipe-1', records: { playPages: ['Play'] } },
  files: [olderEntry()],
  spills: [{ key: 'a.rows' }],
  ...changes,
});

const upgraded = (changes, ofSegment) =>
  upgradeSegment(olderSegment({ files: [olderEntry(changes)], ...ofSegment })).files[0];

const commitsWith = (changes) => [1, 2, 3, 4, 5, 6].filter((commit) => wasLiveAt(upgraded(changes), commit));

describe('a segment of an older format', () => {
  it('keeps its row files and play pages, and has no mapping, so that it is remapped', () => {
    const { rowFiles, playPages, parserVersion, mapping, hasOlderLayout, isPartial } = upgradeSegment(olderSegment());
    assert.deepEqual([rowFiles, playPages, parserVersion], [[{ key: 'a.rows' }], ['Play'], 'recipe-1']);
    assert.deepEqual([mapping, hasOlderLayout, isPartial], ['', true, undefined]);
  });

  it('is partial, and has no events but its plays, if it stored no whole records', () => {
    const { isPartial, files } = upgradeSegment(olderSegment({ records: undefined }));
    assert.deepEqual([isPartial, files[0].counts.events, upgraded().counts.events], [true, 2, 5]);
  });
});

describe('an entry of an older format', () => {
  const TESTS = {
    isLive,
    isPending,
    isActive,
    isGone: ({ isGone }) => isGone,
    isBlocked: ({ isBlocked }) => isBlocked,
  };

  for (const [state, meaning, holds, endedBy] of [
    ['present', 'counts', ['isLive', 'isActive']],
    ['kept', 'counts though its file is gone', ['isLive', 'isActive', 'isGone']],
    ['pinned', 'counts though its file is gone', ['isLive', 'isActive', 'isGone']],
    ['held', 'is dropped, so that keep brings it back', ['isActive', 'isGone'], 'dropped'],
    ['removed', 'comes back only by a rollback', [], 'replaced'],
    ['setAside', 'is blocked', ['isActive', 'isBlocked']],
    ['waiting', 'is pending', ['isPending', 'isActive']],
    ['void', 'is discarded', [], 'discarded'],
  ]) {
    it(`that was ${state} ${meaning}`, () => {
      const one = upgraded({ state });
      assert.deepEqual([Object.keys(TESTS).filter((name) => TESTS[name](one)), one.endedBy], [holds, endedBy]);
    });
  }

  it('counts between the commits at which it came and went', () => {
    assert.deepEqual(commitsWith({ turns: [2] }), [2, 3, 4, 5, 6]);
    assert.deepEqual(commitsWith({ turns: [2, 3, 5] }), [2, 5, 6]);
    assert.deepEqual(commitsWith({ state: 'removed', turns: [2, 4] }), [2, 3]);
  });

  it('counts from the start if its arrival is too old to be noted', () => {
    assert.deepEqual(commitsWith({ turns: [3, 5] }), [1, 2, 5, 6]);
    assert.deepEqual(commitsWith({ state: 'held', turns: [4] }), [1, 2, 3]);
  });

  it('counts up to its last change, or throughout, if no changes were noted', () => {
    assert.deepEqual(commitsWith({ state: 'held' }), [1, 2]);
    assert.deepEqual(commitsWith({ state: 'kept' }), [1, 2, 3, 4, 5, 6]);
  });

  it('that waited is a later reading than one that was published', () => {
    assert.ok(upgraded({ state: 'waiting' }).revision > upgraded({ revision: 2 }).revision);
  });

  it('counts records that did not fit as rejects, and drops the counts that have no meaning now', () => {
    const { counts } = upgraded({ counts: { rows: 2, events: 5, rejected: 1, unfit: 2, withoutTime: 4, other: 1 } });
    assert.deepEqual(counts, { rows: 2, events: 5, rejected: 3, withoutTime: 0 });
  });

  it("is known as restored if it has a table file's name", () => {
    const name = '/lake/songplays/year=2018/month=11/part-00000013-0db86fb7997cf470-0.parquet';
    assert.deepEqual([upgraded({ name }).isRestored, upgraded().isRestored], [true, undefined]);
  });

  it('keeps what tells its version, its days and its rotation', () => {
    const kept = { size: 7, version: 'v9', crc: 4, days: [100], isRotated: true, isCutShort: true, lacksBeforeMs: 8 };
    const one = upgraded(kept);
    assert.deepEqual(Object.fromEntries(Object.keys(kept).map((key) => [key, one[key]])), kept);
  });
});
