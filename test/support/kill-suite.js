import assert from 'node:assert/strict';
import { JobError } from '#src/errors.js';
import { copyOf, filesIn } from './files.js';
import { filesThatMention, startNights } from './history.js';
import { naiveLake } from './naive.js';
import { DAY_MS, NOON, play, song } from './records.js';
import { sweep } from './sweep.js';

export const WRITES = ['put', 'putFresh', 'create', 'move', 'remove', 'flush', 'flushNames'];

const dayOf = (day) => [play({ ts: NOON + day * 10 * DAY_MS, song: day % 3 === 1 ? 'Late Song' : 'Harbour Light' })];
const DAYS = Array.from({ length: 9 }, (_, day) => dayOf(day));
const HERS = [play({ userId: '7654321', firstName: 'Evelyn' }), play({ userId: '7654321', ts: 'Evelyn' })];
const SONGS = [song(), song({ song_id: 'SO2', title: 'Late Song', artist_id: 'AR2' })];

/**
 * Stops a run dead after each of its writes, when the input of its kept rows is gone.
 *
 * @param stride Tries only one in so many points, where each costs much.
 */
export function killSuite(getPlace, { stride = 1 } = {}) {
  let nights, template;

  before(async () => {
    const logs = DAYS.slice(0, 8).map((records, day) => [`log_data/${day}.json`, records]);
    const files = { 'song_data/s.json': [SONGS[0]], ...Object.fromEntries(logs), 'log_data/hers.json': HERS };
    // Sizes that bring in every stage: merging, matching, and on S3 a shared publish.
    const flags = { 'tuning.sliceBytes': 20_000, 'plan.partitionRows': 4, 'tuning.publishFiles': 4, maxRejectRatio: 1 };
    nights = await startNights(getPlace(), files, { ...flags, missingInput: 'keep' });
    await nights.run();
    template = copyOf(await nights.download());
    await nights.remove(...Object.keys(files));
    await nights.write({ 'log_data/8.json': DAYS[8], 'song_data/late.json': [SONGS[1]] });
  });

  async function killAtEachWrite(work, check, lake = template) {
    const stages = new Set();
    await sweep(async (point) => {
      nights.job.output = await getPlace().upload(copyOf(lake));
      let writes = 0;
      const around = async ({ method, key }, proceed) => {
        if (key?.includes('/lock')) return proceed(); // Spares waiting for the lock to expire.
        if (writes > point) throw new JobError('killed');
        const result = await proceed();
        if (WRITES.includes(method)) writes++;
        stages.add(/\/tasks\/(\w+)-/.exec(key ?? '')?.[1]);
        return result;
      };
      await work({ around }).catch((error) => assert.match(error.message, /killed/));
      await check(`after write ${point}`);
      return writes;
    }, stride);
    return stages;
  }

  it('loses no kept row, wherever a run is killed', async function () {
    this.timeout(600_000);
    const stages = await killAtEachWrite(
      (options) => nights.run({}, options),
      async (where) => {
        await nights.run();
        await nights.removeFromLake('_sparkify/spills'); // So that the tables are made from the stored rows alone.
        await nights.run({ 'plan.partitionRows': 1000 });
        await nights.assertHolds(SONGS, [...DAYS.flat(), HERS[0]], where);
      },
    );
    for (const stage of ['map', 'compact', 'dedupe', 'impact', 'collect', 'match', 'reduce'])
      assert.ok(stages.has(stage), stage);
  });

  it('finishes a rollback that was killed anywhere, when it is repeated', async function () {
    this.timeout(600_000);
    nights.job.output = await getPlace().upload(copyOf(template));
    await nights.run();
    await killAtEachWrite(
      (options) => nights.rollBack(1, options),
      async (where) => {
        await nights.rollBack(1);
        await nights.run();
        await nights.assertHolds([SONGS[0]], [...DAYS.slice(0, 8).flat(), HERS[0]], where);
      },
      copyOf(await nights.download()),
    );
  });

  for (const [loss, isLost] of Object.entries({
    'its row files': (key) => key.endsWith('.rows'),
    'all its own files': () => true,
  })) {
    it(`finishes a repair of a lake without ${loss}, wherever it was killed @long`, async function () {
      this.timeout(600_000);
      nights.job.output = await getPlace().upload(copyOf(template));
      await nights.removeFromLake('_sparkify', isLost);
      await killAtEachWrite(
        (options) => nights.repair(options),
        async (where) => {
          await nights.repair();
          assert.deepEqual(await nights.verify(), [], where);
          await nights.run({ confirmSettings: true });
          await nights.assertHolds(SONGS, [...DAYS.flat(), HERS[0]], where);
        },
        copyOf(await nights.download()),
      );
    });
  }

  /** A lake with Iceberg tables and a tag that has files of its own. */
  async function taggedLake() {
    nights.job.output = await getPlace().upload(copyOf(template));
    await nights.tag('first');
    await nights.run({ formats: 'parquet,iceberg' });
    return copyOf(await nights.download());
  }
  const atFirst = (more) => naiveLake([SONGS[0]], [...DAYS.slice(0, 8).flat(), ...more]);

  it('finishes a tag that was killed anywhere, when it is repeated', async function () {
    this.timeout(600_000);
    await killAtEachWrite(
      (options) => nights.tag('second', options),
      async (where) => {
        await nights.tag('second');
        assert.deepEqual([await nights.tagged('second'), await nights.verify()], [atFirst([HERS[0]]), []], where);
      },
    );
  });

  it('finishes a tag of an earlier commit and its deletion, wherever they were killed @long', async function () {
    this.timeout(600_000);
    nights.job.output = await getPlace().upload(copyOf(template));
    await nights.run();
    await killAtEachWrite(
      (options) => nights.tag('first', { ...options, commit: 1 }),
      async (where) => {
        await nights.tag('first', { commit: 1 });
        assert.deepEqual(await nights.tagged('first'), atFirst([HERS[0]]), where);
        await nights.assertHolds(SONGS, [...DAYS.flat(), HERS[0]], where);
      },
      copyOf(await nights.download()),
    );
    await killAtEachWrite(
      (options) => nights.untag('first', options),
      async (where) => {
        await nights.untag('first').catch((error) => assert.match(error.message, /has no tag first/));
        assert.ok(!filesIn(await nights.download()).some((path) => path.includes('/tags/')), where);
        assert.deepEqual(await nights.verify(), [], where);
      },
      await taggedLake(),
    );
  });

  it('anonymizes a user in the tables and in a tag, wherever that was killed @long', async function () {
    this.timeout(600_000);
    const { ts, page, level, song: title, artist, length } = HERS[0];
    const anonymous = { ts, page, level, song: title, artist, length };
    await killAtEachWrite(
      (options) => nights.anonymize([7654321], options),
      async (where) => {
        // The next run does the rest, unless the id was not even remembered.
        const isRemembered = filesIn(await nights.download()).some((path) => path.includes('/erased/'));
        await (isRemembered ? nights.run() : nights.anonymize([7654321]));
        await nights.assertHolds(SONGS, [...DAYS.flat(), anonymous], where);
        const lake = await nights.download();
        assert.deepEqual(await nights.tagged('first'), atFirst([anonymous]), where);
        assert.deepEqual(await filesThatMention(lake, /7654321|Evelyn/), [], where);
      },
      await taggedLake(),
    );
  });

  it('leaves the lake as it was, wherever a dry run is killed', async function () {
    this.timeout(600_000);
    const before = filesIn(template);
    await killAtEachWrite(
      (options) => nights.run({}, { ...options, dryRun: true }),
      async (where) => assert.deepEqual(filesIn(await nights.download()), before, where),
    );
  });

  it('finishes an erasure that was killed anywhere, when it is repeated', async function () {
    this.timeout(600_000);
    await killAtEachWrite(
      (options) => nights.erase([7654321], options),
      async (where) => {
        await nights.erase([7654321]);
        await nights.assertHolds([SONGS[0]], DAYS.slice(0, 8).flat(), where);
        const lake = await nights.download();
        assert.deepEqual(await filesThatMention(lake, /7654321|Evelyn/), [], where);
        assert.ok(!filesIn(lake).some((path) => path.includes('/staging/')), where);
      },
    );
  });
}
