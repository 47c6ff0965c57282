import assert from 'node:assert/strict';
import { basename, join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { FIXTURES, TIDY } from '../input/fixtures.js';
import { readLake } from './duckdb.js';
import { tempFolder, writeFiles } from './files.js';
import { readJsonLines, runJob } from './pipeline.js';

const asInput = (input) => ({ input });

/** Runs every fixture with the input and the lake in `getPlace()`. */
export function inputSuite(getPlace) {
  let tidy;
  before(async () => {
    const output = tempFolder();
    await runJob({ input: writeFiles(TIDY), output });
    tidy = await readLake(output);
  });

  for (const [
    name,
    { files, locations = asInput, flags, exit, rejects = [], texts, skipped = 0, unreadable = 0 },
  ] of Object.entries(FIXTURES)) {
    it(`${exit ? 'refuses' : 'reads'} ${name}`, async () => {
      const place = getPlace();
      const output = place.newLocation();
      const input = await place.upload(writeFiles(files));
      const running = runJob({
        ...place.flags,
        ...locations(input),
        output,
        maxRejectRatio: 1,
        ...flags,
      });
      if (exit) return assert.rejects(running, { exitCode: 3, message: exit });
      const report = await running;
      const lake = await place.download(output);
      assert.deepEqual(await readLake(lake), tidy);
      const kept = readJsonLines(report.rejects.location && join(lake, '_sparkify/rejects'));
      assert.deepEqual(
        kept.map(({ file, line, reason }) => [basename(file), line, reason]),
        rejects,
      );
      assert.ok(kept.every(({ text }) => text.length > 0 && !text.includes('\ufffd')));
      if (texts)
        assert.ok(
          isDeepStrictEqual(
            kept.map(({ text }) => text),
            texts,
          ),
          'the rejects are whole, up to 1 MiB',
        );
      assert.deepEqual(
        [report.records.read, report.files.skipped, report.files.unreadable.length],
        [5 + rejects.length, skipped, unreadable],
      );
    });
  }
}
