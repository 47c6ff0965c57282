import assert from 'node:assert/strict';
import { readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { JobError } from '#src/errors/job-error.js';
import { atEachFault } from '../../support/delta/fault-suite.js';
import { lakeOf, night, plainTablesOf } from '../../support/delta/nights.js';
import { readDelta } from '../../support/delta/replay.js';
import { copyOf, filesIn } from '../../support/files.js';
import { runJob } from '../../support/pipeline.js';
import { assertRefused, sparkifyJson, sparkifyOk } from '../../support/process.js';
import { NOON, play } from '../../support/records.js';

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
  assert.equal(filesWithThem(output).filter((path) => path.startsWith('delta/')).length, 6);
  assert.ok(filesWithThem(output).some((path) => path.includes('/staging/')));
  const without = copyOf(input);
  rmSync(join(without, 'log_data/theirs.json'));
  return { input, output, run, expected: await plainTablesOf(without) };
}

describe('erasing a user from Delta tables', () => {
  it('ends the old versions at once, and keeps the formats whatever the settings say', async () => {
    const { output, expected } = await lakeWithThem('delta');
    const erase = ['erase', '--lake', output, '--user', 7];
    assert.deepEqual((await sparkifyJson([...erase, '--dry-run'])).lake.removed, { songplays: 1, users: 1 });
    await sparkifyOk(erase, { env: { SPARKIFY_FORMATS: 'parquet' } });
    assert.deepEqual(filesWithThem(output), []);
    assert.deepEqual(await readDelta(output), expected);
    const log = filesIn(join(output, 'delta/songplays/_delta_log')).map((name) => name.replace(/^0+/, ''));
    assert.deepEqual(log, ['4.checkpoint.parquet', '4.json', '_last_checkpoint']);
    await assertRefused(['query', '--lake', output, '--at', 4, 'FROM users'], 2, /too old.*until a user is erased/);
  });

  it('reaches a user who is only in old versions', async () => {
    const { input, output, run } = await lakeWithThem('parquet,delta');
    rmSync(join(input, 'log_data/theirs.json'));
    await run({}, FLAGS);
    await sparkifyOk(['erase', '--lake', output, '--user', 7]);
    assert.deepEqual(filesWithThem(output), []);
  });

  it('is finished by the next run, whichever write fails after --later', async () => {
    const { input, output: recorded, expected } = await lakeWithThem('delta');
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
      assert.deepEqual(await readDelta(output), expected, where);
    });
    assert.ok(points > 15);
  });
});
