import assert from 'node:assert/strict';
import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { readStatus } from '#src/history/status.js';
import { eventRecord, songRecord, withOtherFields } from '../support/arbitrary.js';
import { daysLater } from '../support/clock.js';
import { jsonLines } from '../support/files.js';
import { startNights } from '../support/history.js';
import { ON_DISK } from '../support/places.js';
import { DAY_MS, play } from '../support/records.js';

const path = (folder) => fc.nat(3).map((number) => `${folder}/${number}.json`);
const anyPath = fc.oneof(path('log_data'), path('log_data'), path('song_data'));
const write = (folder, record) =>
  fc.record({ write: path(folder), records: fc.array(withOtherFields(record), { minLength: 1, maxLength: 8 }) });

/** These are given on every night from then on. */
const setting = fc.constantFrom(
  { 'parquet.songPartitions': 'year' },
  { 'parquet.songPartitions': 'year,artist_name' },
  { 'plan.partitionRows': 3 },
  { 'plan.partitionRows': 16 },
  { 'tuning.sliceBytes': 1000 },
  { 'tuning.batchBytes': 1024 },
  { 'tuning.batchBytes': 3000, 'tuning.sliceBytes': 1000 },
  { repairText: true },
);

const COLUMNS = [
  'songplays.arm:string=exp.arm',
  'songplays.is_on:boolean=exp.on',
  'users.ip:string=ip',
  'users.agent:string=userAgent',
  'events.arm:double=exp.arm',
  'songs.arm:int32=exp.arm',
  'artists.year:boolean=exp.on',
];
/** The records are from around the start of 2021. */
const MONTHS_SINCE_2021 = (new Date().getUTCFullYear() - 2021) * 12 + new Date().getUTCMonth();

/** These are given once. A list takes the place of the lake's, as it comes with `--unset`. */
const remembered = fc.oneof(
  fc.record({ events: fc.boolean(), columns: fc.subarray(COLUMNS) }),
  fc.record({ events: fc.constant(true) }),
  fc.record({ idType: fc.constantFrom('string', 'int64') }),
  fc.record({ 'read.fields': fc.subarray(['userAgent=ua', 'firstName=ip']) }),
  fc.record({ 'read.omitFields': fc.subarray(['ip', 'exp.on', 'location']) }),
  fc.record({ 'retention.months': fc.constantFrom('', MONTHS_SINCE_2021, MONTHS_SINCE_2021 - 1) }),
);

const step = fc.oneof(
  { arbitrary: write('log_data', eventRecord), weight: 5 },
  { arbitrary: write('song_data', songRecord), weight: 3 },
  { arbitrary: fc.record({ expire: anyPath }), weight: 4 },
  { arbitrary: fc.record({ remembered }), weight: 6 },
  fc.record({ pack: anyPath }),
  fc.record({ erase: fc.constantFrom(1, 2, 2n ** 53n + 1n), isDeferred: fc.boolean() }),
  fc.record({ setting }),
  fc.constantFrom(
    { flags: { full: true } },
    { losesSpills: true },
    { undoesAndRedoes: true },
    { waitsDays: 8 },
    { waitsDays: 8 },
  ),
);

function without(record, [key, ...inner]) {
  const { [key]: value, ...others } = record;
  return inner.length > 0 && value ? { ...others, [key]: without(value, inner) } : others;
}

/** What the lake should hold, from the records of each file. */
class Model {
  erased = new Set();
  settings = {};
  days = 0;
  #stored = {};
  #cutoffMs = 0;
  /** The lowest cutoff of the last week. Events before it are no longer stored. */
  #lowestCutoffMs = 0;
  #fields = '';

  /** Under keep, files are either corrected or expire. `model.test.js` has corrections that reach expired copies. */
  constructor(policy, input, corrects) {
    Object.assign(this, {
      policy,
      input,
      corrects: corrects || policy === 'drop',
      expires: !corrects || policy === 'drop',
    });
  }

  wait(days) {
    this.days += days;
    this.#lowestCutoffMs = this.#cutoffMs;
  }

  run() {
    const { 'retention.months': months = '', 'read.omitFields': omitted = [] } = this.settings;
    const now = new Date(Date.now() + this.days * DAY_MS);
    this.#cutoffMs = months === '' ? 0 : Date.UTC(now.getUTCFullYear(), now.getUTCMonth() - months);
    const fields = String(this.settings['read.fields'] ?? '');
    this.#lowestCutoffMs = fields === this.#fields ? Math.min(this.#lowestCutoffMs, this.#cutoffMs) : 0;
    this.#fields = fields;
    this.#stored = { ...(this.policy === 'keep' ? this.#stored : {}), ...this.input };
    this.everRead = { ...(this.policy === 'keep' ? this.everRead : {}), ...this.input };
    for (const [path, records] of Object.entries(this.#stored)) {
      this.#stored[path] = records
        .filter(({ ts = Infinity }) => ts >= this.#lowestCutoffMs)
        .map((record) => omitted.map((field) => field.split('.')).reduce(without, record));
    }
  }

  get expected() {
    const recordsIn = (folder) =>
      Object.entries(this.#stored).flatMap(([path, records]) => (path.startsWith(folder) ? records : []));
    const logs = recordsIn('log_data').filter(
      ({ userId, ts }) => !this.erased.has(String(userId)) && ts >= this.#cutoffMs,
    );
    const { events, columns, idType, 'read.fields': fields } = this.settings;
    return [recordsIn('song_data'), logs, { events, columns, idType, fields }];
  }
}

/** Goes back as far as it can, across any change of settings, and then to where it started. */
async function undoAndRedo(nights) {
  const { number, oldestRestorable } = (await readStatus(await nights.lake())).commit;
  await nights.rollBack(oldestRestorable);
  await nights.rollBack(number);
}

/** Resolves to the flags that the step gives to the night's run. */
async function take(step, night, nights, model) {
  const { write, records, erase, isDeferred, setting, remembered, losesSpills, waitsDays } = step;
  const { input } = model;
  const { expire, pack } = model.expires ? step : {};
  const path = !model.corrects && write in { ...model.everRead, ...input } ? `${write}-${night}.json` : write;
  if (write) await nights.write({ [path]: (input[path] = records) });
  if (input[pack]) {
    const packed = `${pack}-${night}.gz`;
    await nights.write({ [packed]: gzipSync(jsonLines((input[packed] = input[pack]))) });
  }
  if (expire ?? pack) await nights.remove(expire ?? pack);
  delete input[expire ?? pack];
  if (erase) await daysLater(model.days, () => nights.erase([erase], { isDeferred }));
  if (erase) model.erased.add(String(erase));
  if (step.undoesAndRedoes && model.policy === 'keep') await daysLater(model.days, () => undoAndRedo(nights));
  if (losesSpills) await nights.removeFromLake('_sparkify/spills');
  if (waitsDays) model.wait(waitsDays);
  Object.assign(nights.job, setting);
  Object.assign(model.settings, remembered);
  return { ...remembered, ...step.flags };
}

const UNGUARDED = { overwrittenInput: 'replace', 'checks.onFailure': 'off', 'checks.accept': 'shrink,clock' };

describe('any series of nights', () => {
  for (const [policy, tag] of [
    ['keep', ''],
    ['drop', ' @long'],
  ]) {
    it(`leaves under ${policy} what the naive model gives${tag}`, () => {
      const series = fc.array(fc.array(step, { minLength: 1, maxLength: 4 }), { minLength: 8, maxLength: 10 });
      const property = fc.asyncProperty(setting, fc.boolean(), series, async (firstSetting, corrects, series) => {
        const model = new Model(policy, { 'log_data/first.json': [play()] }, corrects);
        const job = { ...UNGUARDED, missingInput: policy, 'tuning.sliceBytes': 40_000, ...firstSetting };
        const nights = await startNights(ON_DISK, model.input, job);
        await nights.run();
        model.run();
        for (const [night, steps] of series.entries()) {
          const flags = {};
          for (const step of steps) Object.assign(flags, await take(step, night, nights, model));
          const unset = Object.keys(flags).filter((key) => Array.isArray(flags[key]));
          const { records } = await daysLater(model.days, () => nights.run({ ...flags, unset }));
          model.run();
          await nights.assertHolds(...model.expected);
          const { read, ...outcomes } = records;
          assert.equal(read, Object.values(model.everRead).flat().length);
          assert.equal(
            read,
            Object.values(outcomes).reduce((a, b) => a + b),
          );
        }
      });
      return fc.assert(property, { numRuns: Number(process.env.TEST_NIGHTS ?? 10), endOnFailure: true });
    });
  }
});
