import assert from 'node:assert/strict';
import { sparkifyJson, sparkifyOk } from '../support/process.js';
import { tempFolder, writeFiles } from '../support/files.js';
import { FIRST_NIGHT, night } from '../support/small-lake.js';

describe('status', () => {
  it("gives each format's size by itself, and each run's change in plays", async () => {
    const [input, output] = [writeFiles(FIRST_NIGHT), tempFolder()];
    const run = (files) =>
      sparkifyJson(['run', '--input', writeFiles(files, input), '--lake', output, '--formats', 'parquet,iceberg']);
    await run({});
    const { tables } = await run({ ...night(1), ...night(2) });
    await run({});
    const { parquet, iceberg } = tables.users.formats;
    assert.deepEqual([parquet.files, iceberg.files, parquet.bytes + iceberg.bytes], [1, 1, tables.users.bytes]);
    assert.deepEqual((await sparkifyJson(['status', '--lake', output])).commit.tables.users.formats, {
      parquet,
      iceberg,
    });
    const text = await sparkifyOk(['status', '--output', output]);
    assert.match(text, /table +rows +parquet files +size +iceberg files +size\nsongplays +3 +1 +\S+ KiB +1 +\S+ KiB\n/);
    assert.deepEqual(text.match(/\S+(?= plays +none)/g), ['+0', '+2', '+1']);
  });
});
