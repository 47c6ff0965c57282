// A real lake and its model, side by side. Each method does one thing to both, and then compares them.
import assert from 'node:assert/strict';
import { existsSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { assertFollows } from '../catalog-suite.js';
import { readDelta } from '../delta/replay.js';
import { readLake } from '../duckdb.js';
import { tempFolder, writeFiles } from '../files.js';
import { filesThatMention, startNights } from '../history.js';
import { runJob } from '../pipeline.js';
import { ON_DISK } from '../places.js';
import { bytesOfLog, PRIVATE_FIELDS, recordsOfDay, SONGS, tracesOfUser, USERS } from './logs.js';

/** Every user has a play in it, and no step takes it out, so that no table ever loses half of its rows. */
export const FIRST_LOG = 'log_data/first.json';

export class Scene {
  /** What was done, for the message of a failure. */
  journal = [];
  /** How many comparisons have found the real tables changed. */
  changes = 0;
  /** Of the latest run. */
  report;
  #tables;

  /**
   * @param formats Without them, the first run gives only the input and the lake.
   * @param openCatalog Gives an empty one, as `catalogSuite` takes it.
   */
  static async start(model, { formats, openCatalog }) {
    const scene = new Scene(
      model,
      await startNights(ON_DISK, { 'song_data/songs.json': SONGS }),
      formats,
      openCatalog?.(),
    );
    const day = model.nextDay();
    scene.write({ path: FIRST_LOG, day, records: recordsOfDay(day, USERS.length) });
    await scene.run({ flags: scene.firstFlags });
    return scene;
  }

  constructor(model, nights, formats, catalog) {
    this.catalog = catalog;
    this.model = model;
    this.nights = nights;
    this.lake = nights.job.output;
    this.ownFolder = join(this.lake, '_sparkify');
    this.firstFlags = { input: nights.job.input, ...(formats && { formats }), ...catalog?.flags };
  }

  note(text) {
    this.journal.push(`  ${text}`);
  }

  write(file) {
    this.note(`write ${file.path}, of day ${file.day}`);
    this.model.write(file);
    writeFiles({ [file.path]: bytesOfLog(file) }, this.nights.job.input);
  }

  /** Writes the log of a new day, and returns its path. */
  writeNewLog({ extension = 'json', edit = (records) => records, ...more } = {}) {
    const day = this.model.nextDay();
    const file = { path: `log_data/${day}.${extension}`, day, records: edit(recordsOfDay(day)), ...more };
    this.write(file);
    return file.path;
  }

  remove(path) {
    this.note(`remove ${path}`);
    this.model.input.delete(path);
    rmSync(this.nights.inInput(path));
  }

  /**
   * A run that gives the lake, `flags`, and what it accepts or readmits. Resolves to the checks that refused it.
   *
   * @param night As the model takes it. `view` says how the tables differ from the usual ones.
   */
  async run(night = {}) {
    const { accept = [], readmit, view } = night;
    const flags = {
      ...night.flags,
      ...(accept.length > 0 && { 'checks.accept': accept }),
      ...(readmit && { readmit: this.nights.inInput(readmit) }),
    };
    this.note(`run ${JSON.stringify(flags)}`);
    const refusing = this.model.run(night);
    const outcome = await runJob({ output: this.lake, ...flags }).catch((error) => error);
    const isRefused = outcome instanceof Error;
    if (isRefused && (refusing.length === 0 || outcome.exitCode !== 3)) throw outcome;
    const named = isRefused ? [...outcome.message.matchAll(/--accept (\w+)/g)].map(([, check]) => check) : [];
    assert.deepEqual(named.sort(), refusing.toSorted(), `Expected a refusal by ${refusing}. ${outcome.message ?? ''}`);
    this.report = isRefused ? outcome.report : outcome;
    if (isRefused) this.note(`  refused by ${named}`);
    else if (this.catalog) await assertFollows(this.catalog, this.lake);
    await this.compare(this.report.commit, view);
    return named;
  }

  async rollBack(to, path) {
    this.note(`rollback --to ${to} ${path ?? ''}`);
    const { commit } = await this.nights.rollBack(to, { paths: path ? [this.nights.inInput(path)] : [] });
    this.model.rollBack(to, path);
    await this.compare(commit);
  }

  async repair() {
    this.note('verify --repair');
    await this.nights.repair();
    assert.deepEqual(await this.nights.verify(), []);
    await this.compare();
  }

  /** @param commit The newest one, if later steps may roll back to it. */
  async compare(commit, view) {
    if (commit) {
      this.model.noteCommit(commit);
      this.note(`  at commit ${commit}`);
    }
    const expected = this.model.tables(view);
    const tables = await readLake(this.lake);
    assertSameTables(tables, expected);
    if (existsSync(join(this.lake, 'delta'))) assertSameTables(await readDelta(this.lake), expected);
    for (const name of this.model.lake.tags.keys())
      assertSameTables(await this.nights.tagged(name), this.model.tablesOfTag(name));
    if (!isDeepStrictEqual(tables, this.#tables)) this.changes++;
    this.#tables = tables;
  }

  /** Resolves to whether `action` changed the real tables. */
  async changesTables(action) {
    const before = this.changes;
    await action();
    return this.changes > before;
  }

  async mentions(pattern) {
    return (await filesThatMention(this.lake, pattern)).length > 0;
  }

  /** Of any erased user or omitted field. */
  async assertNoTraces() {
    const { erased, settings } = this.model.lake;
    const patterns = [...erased.map(tracesOfUser), ...settings.omitted.map((field) => PRIVATE_FIELDS[field])];
    if (patterns.length === 0) return;
    const pattern = new RegExp(patterns.map(({ source }) => source).join('|'));
    assert.deepEqual(await filesThatMention(this.lake, pattern), [], `The lake has traces of ${pattern}.`);
  }

  /** The table `events` shows whether the records that were in no table have been stored too. */
  async finish() {
    this.journal.push('the end');
    const events = !this.model.lake.hasPartialRows;
    await this.run({ flags: events ? { events } : {}, view: { events }, accept: this.model.obstacles });
    await this.assertNoTraces();
    assert.deepEqual(await this.nights.verify(), []);
  }

  /** A query that always has a row. */
  writeFailingCheck(name) {
    return join(writeFiles({ [`${name}.sql`]: 'SELECT 1 AS one' }, tempFolder()), `${name}.sql`);
  }
}

/** Says first which plays are lost or too many, as that is shorter than a difference of whole tables. */
function assertSameTables(actual, expected) {
  const playsIn = ({ songplays }) =>
    songplays.map((play) => `${new Date(play.start_time).toISOString()} ${play.user_id} ${play.level}`);
  const [has, should] = [playsIn(actual), playsIn(expected)];
  const lost = should.filter((play) => !has.includes(play));
  const extra = has.filter((play) => !should.includes(play));
  assert.ok(lost.length + extra.length === 0, `Lost plays: [${lost.join(', ')}]. Extra plays: [${extra.join(', ')}].`);
  assert.deepEqual(actual, expected);
}
