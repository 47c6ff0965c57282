import assert from 'node:assert/strict';
import { readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { JobError } from '#src/errors.js';
import { copyOf, filesIn } from '../support/files.js';
import { runJob } from '../support/pipeline.js';
import { assertRefused, sparkifyJson, sparkifyOk } from '../support/process.js';
import { atEachFault } from '../support/publish-faults.js';
import { NOON, play } from '../support/records.js';
import { lakeOf, night, plainTablesOf } from '../support/small-lake.js';
import { VERSIONED_FORMATS } from '../support/versioned-formats.js';

/** Uncompressed, so that a search of the bytes finds a value. */
const FLAGS = { 'parquet.compression': 'none' };
const THEIRS = {
  'log_data/theirs.json': [play({ ts: NOON + 500, userId: 7, firstName: 'Zebulon', location: 'Zanzibar' })],
};

const filesWithThem = (lake) =>
  filesIn(lake).filter((path) => /Zebulon|Zanzibar/.test(readFileSync(join(lake, path), 'latin1')));

/** User 7 is in two old versions, the current one, and what a failed run left. */
async function lakeWithThem(formats) {
  const { input, output, run } = await lakeOf(1, { ...FLAGS, formats });
  for (const files of [THEIRS, night(1), night(2)]) await run(files, FLAGS);
  const around = (call, proceed) => {
    if (call.method === 'create' && call.key.includes('/commits/')) throw new JobError('injected');
    return proceed();
  };
  await assert.rejects(run(night(3), FLAGS, { around }));
  rmSync(join(input, 'log_data/3.json'));
  assert.equal(filesWithThem(output).filter((path) => path.startsWith(`${formats.split(',').at(-1)}/`)).length, 6);
  assert.ok(filesWithThem(output).some((path) => path.includes('/staging/')));
  const without = copyOf(input);
  rmSync(join(without, 'log_data/theirs.json'));
  return { input, output, run, expected: await plainTablesOf(without) };
}

/** The metadata that songplays has left after the erasure, without leading zeros or digests. */
const LEFT = {
  delta: { folder: '_delta_log', names: ['4.checkpoint.parquet', '4.json', '_last_checkpoint'] },
  iceberg: {
    folder: 'metadata',
    names: ['5-2018-11.avro', '5-deleted.avro', '5-list.avro', 'v5.metadata.json', 'version-hint.text'],
  },
};

for (const [format, { read }] of Object.entries(VERSIONED_FORMATS))
  describe(`erasing a user from ${format} tables`, () => {
    it('ends the old versions at once, and keeps the formats whatever the settings say', async () => {
      const { output, expected } = await lakeWithThem(format);
      const erase = ['erase', '--lake', output, '--user', 7];
      assert.deepEqual((await sparkifyJson([...erase, '--dry-run'])).lake.removed, { songplays: 1, users: 1 });
      await sparkifyOk(erase, { env: { SPARKIFY_FORMATS: 'parquet' } });
      assert.deepEqual(filesWithThem(output), []);
      assert.deepEqual(await read(output), expected);
      const left = filesIn(join(output, format, 'songplays', LEFT[format].folder));
      assert.deepEqual(
        left.map((name) => name.replace(/^0+|[-.][0-9a-f]{8}(?=[-.])/g, '')),
        LEFT[format].names,
      );
      await assertRefused(['query', '--lake', output, '--at', 4, 'FROM users'], 2, /too old.*until a user is erased/);
    });

    it('reaches a user who is only in old versions', async () => {
      const { input, output, run } = await lakeWithThem(`parquet,${format}`);
      rmSync(join(input, 'log_data/theirs.json'));
      await run({}, FLAGS);
      await sparkifyOk(['erase', '--lake', output, '--user', 7]);
      assert.deepEqual(filesWithThem(output), []);
    });

    it('is finished by the next run, whichever write fails after --later', async () => {
      const { input, output: recorded, expected } = await lakeWithThem(format);
      await sparkifyOk(['erase', '--lake', recorded, '--user', 7, '--later']);
      let isCommitted = false;
      const isCandidate = ({ method, key }) => {
        isCommitted ||= method === 'create' && key.includes('/commits/');
        return isCommitted && /^(create|put|move|remove)$/.test(method);
      };
      const points = await atEachFault('after', isCandidate, async (around, where) => {
        const output = copyOf(recorded);
        isCommitted = false;
        await runJob({ ...FLAGS, input, output }, { around }).catch((error) => assert.match(error.message, /injected/));
        await runJob({ ...FLAGS, input, output, 'lock.expirySeconds': 1 });
        assert.deepEqual(filesWithThem(output), [], where);
        assert.deepEqual(await read(output), expected, where);
      });
      assert.ok(points > 15);
    });
  });
