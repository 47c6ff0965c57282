import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { isLive, nextState, TRANSITIONS } from '#src/stored-rows/file-states.js';
import { ROOT } from '../support/process.js';

const STATES = ['present', 'kept', 'pinned', 'held', 'removed', 'setAside', 'waiting', 'void'];
const moves = Object.keys(TRANSITIONS).flatMap((event) =>
  STATES.map((from) => ({ event, from, to: nextState(from, event) })).filter(({ from, to }) => from !== to),
);

describe("a file's state", () => {
  it('never leaves void', () => {
    assert.deepEqual(
      moves.filter(({ from }) => from === 'void'),
      [],
    );
  });

  it('goes from the tables straight to void only when nothing is lost with it', () => {
    const losses = moves.filter(({ from, to }) => isLive({ state: from }) && to === 'void');
    assert.deepEqual([...new Set(losses.map(({ event }) => event))], ['discarded']);
  });

  it('has the states that the docs explain', () => {
    const docs = readFileSync(join(ROOT, 'docs/architecture.md'), 'utf8');
    const shown = [...docs.matchAll(/^\| `(\w+)` +\|[^|]+\| (?:yes|no) /gm)].map(([, state]) => state);
    assert.deepEqual(shown.sort(), [...new Set(moves.flatMap(({ from, to }) => [from, to]))].sort());
  });
});
