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

  it('changes exactly as the table in the docs shows', () => {
    const docs = readFileSync(join(ROOT, 'docs/architecture.md'), 'utf8');
    const shown = [...docs.matchAll(/^\| `(\w+)` +\| ([\w, ]+?) +\| (\w+) +\|/gm)].flatMap(([, event, states, to]) =>
      states.split(', ').map((from) => `${from} ${event} ${to}`),
    );
    assert.deepEqual(shown.sort(), moves.map(({ from, event, to }) => `${from} ${event} ${to}`).sort());
  });
});
