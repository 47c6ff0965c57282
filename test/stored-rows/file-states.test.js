import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { isLive, nextState, TRANSITIONS } from '#src/stored-rows/file-states.js';
import { ROOT } from '../support/process.js';

const STATES = ['present', 'kept', 'held', 'void'];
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

  it('goes from the tables straight to void only when it is replaced or forgotten', () => {
    const losses = moves.filter(({ from, to }) => isLive({ state: from }) && to === 'void');
    assert.deepEqual([...new Set(losses.map(({ event }) => event))], ['replaced', 'forgotten']);
  });

  it('changes exactly as the diagram in the docs shows', () => {
    const docs = readFileSync(join(ROOT, 'docs/architecture.md'), 'utf8');
    const drawn = [...docs.matchAll(/^\s*(\w+) --> (\w+): (.*)$/gm)].flatMap(([, from, to, events]) =>
      events.split(', ').map((event) => `${from} ${event} ${to}`),
    );
    assert.deepEqual(drawn.sort(), moves.map(({ from, event, to }) => `${from} ${event} ${to}`).sort());
  });
});
