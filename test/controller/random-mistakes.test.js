// Random nights on which an operator acts too. Each play has a time of its own, so a lake is a set of times.
import assert from 'node:assert/strict';
import { existsSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { readDelta } from '../support/delta/replay.js';
import { copyOf, filesIn, flipBit, restore, tempFolder } from '../support/files.js';
import { startNights } from '../support/history.js';
import { ON_DISK } from '../support/places.js';
import { DAY_MS, NOON, play, song } from '../support/records.js';

const path = fc.nat(3).map((number) => `log_data/${number}.json`);

const step = fc.oneof(
  { arbitrary: fc.record({ does: fc.constant('write'), path, day: fc.nat(70) }), weight: 5 },
  { arbitrary: fc.record({ does: fc.constant('expire'), path }), weight: 3 },
  { arbitrary: fc.record({ does: fc.constant('rollBack'), commits: fc.nat(4) }), weight: 2 },
  {
    arbitrary: fc.record({ does: fc.constantFrom('flipBit', 'loseFile'), which: fc.nat(), where: fc.nat(99) }),
    weight: 4,
  },
  { arbitrary: fc.record({ does: fc.constantFrom('forget', 'readmit'), path }), weight: 3 },
  { arbitrary: fc.record({ does: fc.constantFrom('backUp', 'restoreOld', 'restoreMerged') }), weight: 5 },
  fc.record({ does: fc.constantFrom('mistypeInput', 'loseOwnFiles') }),
);

/** Acts on a lake, and keeps track of what it should hold. A version of a file is the list of its plays' times. */
class Operator {
  input = new Map();
  /** The version of each file that counts. */
  live = new Map();
  /** The latest version of each file, if a rollback took it out. */
  setAside = new Map();
  /** `live` as of each commit. */
  commits = new Map();
  versions = [];
  /** Once rows were taken from the tables they have lost their file's name, so these versions may stay or go. */
  nameless = new Set();

  constructor(nights) {
    this.nights = nights;
    this.own = join(nights.job.output, '_sparkify');
  }

  async write({ path, day }) {
    const version = [0, 1].map((offset) => NOON + day * DAY_MS + this.versions.length * 10 + offset);
    this.versions.push(version);
    await this.nights.write({ [path]: version.map((ts) => play({ ts })) });
    this.input.set(path, version);
    this.live.set(path, version);
    this.setAside.delete(path);
    await this.run();
  }

  async expire({ path }) {
    await this.nights.remove(path);
    this.input.delete(path);
    await this.run();
  }

  async rollBack({ commits }) {
    const to = [...this.commits.keys()].at(-1 - commits);
    if (!to || this.nameless.size > 0) return;
    const { commit } = await this.nights.rollBack(to).catch((error) => {
      assert.ok(this.wasDamaged && error.exitCode === 2, error.message);
      return {};
    });
    if (!commit) return;
    const before = this.live;
    this.live = new Map(this.commits.get(to));
    for (const [path, version] of before) {
      const isLatest = !this.setAside.has(path) && this.live.get(path) !== version;
      if (isLatest) this.setAside.set(path, version);
    }
    for (const [path, version] of this.live) if (this.setAside.get(path) === version) this.setAside.delete(path);
    this.commits.set(commit, new Map(this.live));
    await this.run();
  }

  async readmit({ path }) {
    if (this.wasDamaged || !this.setAside.has(path) || this.setAside.get(path) !== this.input.get(path)) return;
    this.live.set(path, this.setAside.get(path));
    this.setAside.delete(path);
    await this.run({ readmit: this.nights.inInput(path) });
  }

  async forget({ path }) {
    if (!this.live.has(path) || this.input.has(path) || this.nameless.size > 0) return;
    await this.nights.forget(path);
    this.live.delete(path);
    this.setAside.delete(path);
    await this.run();
  }

  async mistypeInput() {
    await this.run({ input: tempFolder(), logs: this.nights.inInput('typo') });
    await this.run();
  }

  async backUp() {
    this.backup = copyOf(this.own);
  }

  async restoreMerged() {
    if (!this.backup || this.wasRestored) return;
    restore(this.backup, this.own, { isMerged: true });
    await this.run();
  }

  async restoreOld() {
    if (!this.backup) return;
    restore(this.backup, this.own);
    this.wasRestored = true;
    await this.repair({ losesNames: true });
  }

  async loseOwnFiles() {
    rmSync(this.own, { recursive: true });
    this.wasRestored = true;
    await this.repair({ losesNames: true });
  }

  flipBit({ which, where }) {
    return this.#spoil(which, (file) => flipBit(file, where / 100));
  }

  loseFile({ which }) {
    return this.#spoil(which, rmSync);
  }

  async #spoil(which, harm) {
    const lake = this.nights.job.output;
    const files = filesIn(lake)
      .map((name) => join(lake, name))
      .filter((file) => statSync(file).size > 0);
    const file = files[which % files.length];
    harm(file);
    await this.repair({ losesNames: file.endsWith('.rows') });
  }

  async repair({ losesNames }) {
    this.wasDamaged = true;
    if (losesNames) for (const version of this.versions) this.nameless.add(version);
    await this.nights.repair();
    assert.deepEqual(await this.nights.verify(), []);
    await this.run({ confirmSettings: true });
  }

  async run(flags) {
    const { commit } = await this.nights.run(flags);
    this.commits.set(commit, new Map(this.live));
    const lake = this.nights.job.output;
    const readings = [await this.nights.tables(), ...(existsSync(join(lake, 'delta')) ? [await readDelta(lake)] : [])];
    const expected = [...this.live.values()].flat();
    const optional = new Set([...this.nameless].flat().filter((ts) => !expected.includes(ts)));
    for (const { songplays } of readings) {
      const times = songplays.map(({ start_time }) => start_time).filter((ts) => !optional.has(ts));
      assert.deepEqual(times.sort(), expected.sort());
    }
  }
}

describe("any series of nights with an operator's mistakes", () => {
  for (const [formats, tag] of [
    ['parquet', ''],
    ['parquet,delta', ' @long'],
  ]) {
    it(`loses no play, and doubles none, in ${formats}${tag}`, function () {
      this.timeout(600_000);
      const property = fc.asyncProperty(fc.array(step, { minLength: 14, maxLength: 18 }), async (steps) => {
        const job = { missingInput: 'keep', allowShrink: true, formats };
        const operator = new Operator(await startNights(ON_DISK, { 'song_data/s.json': [song()] }, job));
        await operator.write({ path: 'log_data/first.json', day: 0 });
        for (const [index, step] of steps.entries()) {
          await operator[step.does](step).catch((error) => assert.fail(`At step ${index}: ${error.stack}`));
        }
      });
      return fc.assert(property, { numRuns: Number(process.env.TEST_NIGHTS ?? 5), endOnFailure: true });
    });
  }
});
