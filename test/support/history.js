// A lake and its input over several nights, in any place.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { uncompressSync } from 'snappy';
import { loadSettings } from '#src/config/load.js';
import { verifyLake } from '#src/history/verify/verify.js';
import { readLog } from '#src/publish/log.js';
import { Stores } from '#src/store/location.js';
import { listAll } from '#src/store/store.js';
import { readTag } from './answers.js';
import { quote, readLake, sql } from './duckdb.js';
import { filesIn, jsonLines, writeFiles } from './files.js';
import { naiveLake } from './naive.js';
import { eraseUsers, exportLines, forget, previewErasure, repair, rollBackTo, runJob, tag } from './pipeline.js';

export const storeAt = (place, location) => new Stores(loadSettings({ flags: place.flags }).s3).open(location);

export async function startNights(place, files, flags) {
  const job = { ...place.flags, input: await place.upload(writeFiles(files)), output: place.newLocation(), ...flags };
  const input = await storeAt(place, job.input);
  const withoutInput = () => ({ ...place.flags, output: job.output });
  const nights = {
    job,
    run: (more, options) => runJob({ ...job, ...more }, options),
    erase: (ids, options) => eraseUsers(withoutInput(), ids, options),
    anonymize: (ids, options) => nights.erase(ids, { ...options, anonymize: true }),
    previewErasure: (ids) => previewErasure(withoutInput(), ids),
    export: (id, options) => exportLines(withoutInput(), id, options),
    tag: (name, options) => tag(withoutInput(), name, options),
    untag: (name, options) => tag(withoutInput(), name, { ...options, isDeleted: true }),
    rollBack: (to, options) => rollBackTo(withoutInput(), to, options),
    repair: (options) => repair(withoutInput(), options),
    /** Resolves to the files that are damaged. */
    verify: async () =>
      (await verifyLake(await nights.lake(), new AbortController().signal)).damage.map(({ file }) => file),
    forget: (path, options) => forget(withoutInput(), [nights.inInput(path)], options),
    log: async (since = 0) => readLog(await nights.lake(), since),
    inInput: (path) => `${job.input}/${path}`,
    async write(more) {
      for (const [path, content] of Object.entries(more))
        await input.putFresh(path, Array.isArray(content) ? Buffer.from(jsonLines(content)) : Buffer.from(content));
    },
    remove: (...paths) => input.remove(paths),
    lake: () => storeAt(place, job.output),
    async removeFromLake(folder, matches = () => true) {
      const lake = await nights.lake();
      await lake.remove((await listAll(lake, folder)).map(({ key }) => key).filter(matches));
    },
    download: () => place.download(job.output),
    tables: async () => readLake(await nights.download()),
    tagged: async (name) => readTag(await nights.lake(), name),
    assertHolds: async (songs, events, shape) =>
      assert.deepEqual(await nights.tables(), naiveLake(songs, events, shape)),
  };
  return nights;
}

/** With the input and the stored rows gone, a repair must leave the tables as they were. */
export async function assertRepairsFromTables(nights, inputPaths) {
  const before = await nights.tables();
  await nights.remove(...inputPaths);
  await nights.removeFromLake('_sparkify/rows', (key) => key.endsWith('.rows'));
  await nights.repair();
  assert.deepEqual(await nights.tables(), before);
}

/** The files of a lake on disk in which a pattern occurs, once all that is compressed in them is unpacked. */
export async function filesThatMention(lake, pattern) {
  const found = [];
  for (const path of filesIn(lake)) if (pattern.test(await textOf(join(lake, path)))) found.push(path);
  return found;
}

async function textOf(path) {
  const bytes = readFileSync(path);
  if (path.endsWith('.parquet')) {
    const rows = await sql(`FROM read_parquet(${quote(path)}, hive_partitioning = false)`);
    return rows.map((row) => Object.values(row).join()).join();
  }
  if (path.endsWith('.gz')) return gunzipSync(bytes).toString();
  if (!/\.(rows|spill)$/.test(path) || bytes.length === 0) return bytes.toString();
  const index = gunzipSync(bytes.subarray(bytes.lastIndexOf('1f8b0800', -1, 'hex'))).toString();
  const sections = JSON.parse(index).map(({ offset, bytes: length }) => bytes.subarray(offset, offset + length));
  return [index, ...sections.map((section) => uncompressSync(section).toString())].join();
}
