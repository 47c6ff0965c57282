import assert from 'node:assert/strict';
import fc from 'fast-check';
import {
  beginsAt,
  endsAt,
  isActive,
  isDiscarded,
  isLive,
  isPending,
  SpanEditor,
  wasLiveAt,
} from '#src/ledger/spans.js';
import { entry, liveEntry } from '../support/ledger-entries.js';

/** @param from The oldest commit that a rollback can reach. */
const editorAt = (commit, from = 0) => new SpanEditor(commit, { commits: [], from });
const endedAt = (end, changes) => entry({ spans: [{ begin: 1, end }], endedBy: 'corrected', ...changes });
const liveIn = (one, commits) => commits.filter((commit) => wasLiveAt(one, commit));

describe("an entry's spans", () => {
  it('hold their first commit, and not the one that ends them', () => {
    const twice = entry({ spans: [{ begin: 2, end: 4 }, { begin: 6 }] });
    assert.deepEqual(liveIn(twice, [1, 2, 3, 4, 5, 6, 99]), [2, 3, 6, 99]);
  });

  it('tell an entry that waits from one that counts, has ended or is blocked', () => {
    const blocked = endedAt(3, { endedBy: undefined, isBlocked: true });
    const all = [entry(), liveEntry(), endedAt(3), blocked];
    assert.deepEqual(all.map(isPending), [true, false, false, false]);
    assert.deepEqual(all.map(isLive), [false, true, false, false]);
  });

  it('leave a dropped or blocked entry active, and no other that has ended', () => {
    const endings = ['corrected', 'replaced', 'dropped', 'forgotten', 'discarded'];
    assert.deepEqual(
      endings.filter((endedBy) => isActive(endedAt(3, { endedBy }))),
      ['dropped'],
    );
    assert.ok(isActive(endedAt(3, { endedBy: 'forgotten', isBlocked: true })));
  });

  it('say what a commit began or ended, and not what an earlier one did', () => {
    assert.deepEqual(
      [beginsAt(liveEntry(), 1), beginsAt(liveEntry(), 2), beginsAt(endedAt(3), 1)],
      [true, false, false],
    );
    assert.deepEqual(
      [endsAt(endedAt(3), 3, 'corrected'), endsAt(endedAt(3), 4, 'corrected'), endsAt(endedAt(3), 3, 'dropped')],
      [true, false, false],
    );
  });

  it('give the truth for every commit in reach, after any beginnings and endings', () => {
    const edits = fc.array(fc.array(fc.constantFrom('begin', 'end'), { maxLength: 3 }), { minLength: 1 });
    const property = fc.property(edits, fc.nat(5), (byCommit, reach) => {
      let one = entry();
      const truth = [false];
      for (const [last, ofCommit] of byCommit.entries()) {
        const from = Math.max(0, last + 1 - reach);
        const editor = editorAt(last + 1, from);
        for (const edit of ofCommit) one = edit === 'begin' ? editor.begin(one) : editor.end('logs', one, 'forgotten');
        truth.push(ofCommit.length > 0 ? ofCommit.at(-1) === 'begin' : truth.at(-1));
        assert.deepEqual(truth.map((_, commit) => wasLiveAt(one, commit)).slice(from), truth.slice(from));
      }
    });
    fc.assert(property);
  });
});

describe('beginning a span', () => {
  it("notes the entry's days, and no loss", () => {
    const editor = editorAt(5);
    assert.deepEqual(editor.begin(entry()).spans, [{ begin: 5 }]);
    assert.deepEqual(editor.changes, { days: new Set([100]), shrunk: new Set(), undoFrom: 0 });
  });

  it('lifts an ending and a block, and keeps the earlier spans', () => {
    const { spans, endedBy, isBlocked } = editorAt(5).begin(endedAt(3, { isBlocked: true }));
    assert.deepEqual([spans, endedBy, isBlocked], [[{ begin: 1, end: 3 }, { begin: 5 }], undefined, undefined]);
  });

  it('takes over the history of the entry that had the same rows', () => {
    assert.deepEqual(liveIn(editorAt(5).begin(entry(), [{ begin: 2 }]), [1, 2, 4, 5]), [2, 4, 5]);
  });

  it('drops the spans that no rollback can reach', () => {
    assert.deepEqual(editorAt(5, 3).begin(endedAt(3)).spans, [{ begin: 5 }]);
    assert.equal(editorAt(5, 2).begin(endedAt(3)).spans.length, 2);
  });
});

describe('ending a span', () => {
  it('notes the loss, and leaves the entry that it was given as it is', () => {
    const [editor, given] = [editorAt(5), liveEntry()];
    assert.deepEqual(editor.end('logs', given, 'corrected'), endedAt(5));
    assert.deepEqual(editor.changes, { days: new Set([100]), shrunk: new Set(['logs']), undoFrom: 0 });
    assert.deepEqual(given, liveEntry());
  });

  it('shrinks no table for a file that had no content', () => {
    const editor = editorAt(5);
    editor.end('logs', liveEntry({ counts: { skipped: 1 }, days: undefined }), 'dropped');
    assert.equal(editor.changes.shrunk.size, 0);
  });

  it('keeps a pending entry stored for the days of undo, though it counts in no commit', () => {
    const editor = editorAt(5);
    const forgotten = editor.end('logs', entry(), 'forgotten');
    assert.deepEqual([liveIn(forgotten, [4, 5, 6]), editor.changes.days.size], [[], 0]);
    assert.equal(editorAt(9, 4).release('logs', forgotten), forgotten);
    assert.ok(isDiscarded(editorAt(9, 5).release('logs', forgotten)));
  });
});

describe('releasing an entry', () => {
  const isReleased = (one, commit, from) => isDiscarded(editorAt(commit, from).release('logs', one));

  it('discards it only once no commit in reach has it', () => {
    assert.deepEqual([isReleased(endedAt(4), 9, 3), isReleased(endedAt(4), 9, 4)], [false, true]);
  });

  it('spares one that counts or waits', () => {
    assert.deepEqual([isReleased(liveEntry(), 9, 9), isReleased(entry(), 9, 9)], [false, false]);
  });

  it('spares one that this very commit ends, even without undo', () => {
    assert.deepEqual([isReleased(endedAt(9), 9, 9), isReleased(endedAt(9), 10, 10)], [false, true]);
  });

  it('spares one that a rollback took out, until it is both forgotten and gone', () => {
    const cases = [
      { endedBy: undefined, isGone: true },
      { endedBy: 'forgotten' },
      { endedBy: 'forgotten', isGone: true },
    ];
    assert.deepEqual(
      cases.map((changes) => isReleased(endedAt(2, { isBlocked: true, ...changes }), 9, 8)),
      [false, false, true],
    );
  });
});

describe('giving up damaged rows', () => {
  function undoFromAfter(...entries) {
    const editor = editorAt(9);
    for (const one of entries) assert.ok(isDiscarded(editor.giveUp('logs', one)));
    return editor.changes.undoFrom;
  }

  it('ends undo after the last commit that had any of them', () => {
    assert.equal(undoFromAfter(liveEntry()), 9);
    assert.equal(undoFromAfter(endedAt(6), endedAt(4)), 6);
  });

  it('costs no undo if they were never published', () => {
    assert.equal(undoFromAfter(entry()), 0);
  });
});
