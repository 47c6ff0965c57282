import assert from 'node:assert/strict';
import { isDeepStrictEqual } from 'node:util';
import { JobError } from '#src/errors.js';
import { readLake } from './duckdb.js';
import { copyOf, tempFolder, writeFiles } from './files.js';
import { runJob } from './pipeline.js';
import { DAY_MS, NOON, play, plays, song } from './records.js';
import { sweep } from './sweep.js';
import { VERSIONED_FORMATS } from './versioned-formats.js';

const OLD = { 'song_data/s.json': [song()], 'log_data/a.json': plays(2) };
const NEW = {
  'song_data/s.json': [song({ year: 2005, artist_location: 'Bath' })],
  'log_data/a.json': [...plays(3), play({ ts: NOON + 20 * DAY_MS, userId: 5 })],
};

/** Runs `attempt` with a failure at each store operation that `isCandidate` picks, in turn. Resolves to their number. */
export function atEachFault(when, isCandidate, attempt) {
  return sweep(async (point) => {
    let calls = 0;
    const around = async (call, proceed) => {
      const isDue = isCandidate(call) && calls++ === point;
      if (isDue && when === 'before') throw new JobError('injected');
      const result = await proceed();
      if (isDue) throw new JobError('injected');
      return result;
    };
    await attempt(around, `at operation ${point}`);
    return calls;
  });
}

const ignoreInjected = (error) => assert.equal(error.message, 'injected');

/** Each of `cases` is `{ title, formats, when, commit, isCandidate }`. The failing run makes that commit, and the last of the formats is read. */
export function publishFaultSuite(getPlace, cases) {
  for (const { title, formats, when, commit, isCandidate = () => true } of cases) {
    const format = formats.split(',').at(-1);
    const { read, commitOf } = VERSIONED_FORMATS[format];
    const retainDays = `${format}.retainDays`;
    it(`shows each table before or after a commit, with a failure ${when} ${title}`, async function () {
      this.timeout(600_000);
      const place = getPlace();
      const [oldInput, newInput] = [writeFiles(OLD), writeFiles(NEW)];
      const [oldLake, newLake] = [tempFolder(), tempFolder()];
      for (let days = 1; days < commit; days++)
        await runJob({ input: oldInput, output: oldLake, formats, [retainDays]: days });
      await runJob({ input: newInput, output: newLake });
      const [old, updated] = [await read(oldLake), await readLake(newLake)];
      // With no days of history, the run also removes old files, and the entries before a checkpoint.
      const job = { ...place.flags, input: await place.upload(newInput), [retainDays]: 0 };
      const points = await atEachFault(when, isCandidate, async (around, where) => {
        const output = await place.upload(copyOf(oldLake));
        await runJob({ ...job, output, 'lock.expirySeconds': 10 }, { around }).catch(ignoreInjected);
        for (const [table, rows] of Object.entries(await read(await place.download(output)))) {
          assert.ok(
            isDeepStrictEqual(rows, old[table]) || isDeepStrictEqual(rows, updated[table]),
            `${table} ${where}`,
          );
        }
        await runJob({ ...job, output, 'lock.expirySeconds': 1 });
        const lake = await place.download(output);
        assert.deepEqual(await read(lake), updated, where);
        assert.equal(await commitOf(lake, 'songplays'), commit, where);
      });
      assert.ok(points >= 5);
    });
  }
}
