import assert from 'node:assert/strict';
import { FileCounter } from '#src/ledger/totals.js';

function summaryOf(files) {
  const counter = new FileCounter();
  for (const name of files) counter.add({ name }, { files: 1 });
  return counter.result().folders;
}

describe('a summary of folders', () => {
  const months = (year, count) =>
    Array.from({ length: count }, (_, index) => `s3://raw/logs/${year}/${index + 1}/events.json`);

  it('names each folder while they are few', () => {
    assert.deepEqual(summaryOf([...months(2018, 2), ...months(2018, 1)]), [
      's3://raw/logs/2018/1',
      's3://raw/logs/2018/2',
    ]);
  });

  it('leaves out no file when they are many, in any order', () => {
    const files = [...months(2018, 12), ...months(2019, 3), 's3://raw/songs/s.json'];
    const expected = ['s3://raw/logs/2018', 's3://raw/logs/2019', 's3://raw/songs'];
    assert.deepEqual([summaryOf(files), summaryOf(files.toReversed())], [expected, expected]);
  });
});
