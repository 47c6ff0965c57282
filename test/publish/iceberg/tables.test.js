import assert from 'node:assert/strict';
import { cpSync, existsSync, readFileSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { daysLater } from '../../support/clock.js';
import { readLake } from '../../support/duckdb.js';
import { filesIn, tempFolder, writeFiles } from '../../support/files.js';
import {
  hintOf,
  metadataFolderOf,
  metadataOf,
  readIceberg,
  readIcebergTable,
  snapshotOf,
} from '../../support/iceberg/scan.js';
import { rollBackTo, runJob } from '../../support/pipeline.js';
import { assertRefused, sparkifyJson, sparkifyOk } from '../../support/process.js';
import { NOON, play, sampleInput, song } from '../../support/records.js';
import { lakeOf, night, plainTablesOf } from '../../support/small-lake.js';

const ICEBERG = { formats: 'iceberg' };
const JANUARY = { 'log_data/january.json': [play({ ts: Date.UTC(2019, 0, 2) })] };

const snapshotIds = (lake, table) => metadataOf(lake, table).snapshots.map((snapshot) => snapshot['snapshot-id']);
const contentsOf = (lake) => filesIn(lake).map((path) => [path, readFileSync(join(lake, path))]);
const countAt = (lake, at) =>
  sparkifyOk(['query', '--lake', lake, '--at', at, '--format', 'csv', 'SELECT count(*) AS n FROM songplays']);

describe('Iceberg tables', () => {
  for (const writer of ['parquetjs-lite', 'hyparquet-writer']) {
    it(`have the rows of the plain ones, with ${writer} and the formats in any order`, async () => {
      const odd = { 'song_data/odd.json': ['～', '😀'].map((id) => song({ song_id: id, artist_id: id })) };
      const [input, output] = [writeFiles(odd, await sampleInput()), tempFolder()];
      const flags = {
        formats: 'iceberg,parquet,delta',
        events: true,
        'parquet.writer': writer,
        'plan.partitionRows': 200,
      };
      await runJob({ input, output, ...flags });
      assert.deepEqual(await readIceberg(output), await readLake(output));
      assert.equal((await sparkifyJson(['status', '--lake', output])).commit.formats, 'parquet,delta,iceberg');
    });
  }

  it('get one snapshot from each commit that changes them, which names the commit', async () => {
    const { output, run } = await lakeOf(3, ICEBERG);
    const { runId } = await run(JANUARY);
    assert.deepEqual([snapshotIds(output, 'songplays'), snapshotIds(output, 'songs')], [[1, 2, 3, 4], [1]]);
    const { summary } = await snapshotOf(output, 'songplays');
    assert.deepEqual(
      [summary['sparkify.commit'], summary['sparkify.run-id'], summary.operation],
      ['4', runId, 'append'],
    );
    assert.equal((await snapshotOf(output, 'songplays', 3)).summary.operation, 'overwrite');
    for (const id of [1, 2, 3, 4]) assert.equal((await readIcebergTable(output, 'songplays', id)).length, id);
    assert.equal(await countAt(output, 2), 'n\n2\n');
  });

  it('reuse the manifest of a month that has not changed', async () => {
    const { output, run } = await lakeOf(1, ICEBERG);
    await run(JANUARY);
    await run(night(1));
    const { manifests } = await snapshotOf(output, 'songplays');
    const live = manifests.filter((manifest) => manifest.deleted_files_count === 0);
    assert.deepEqual(
      live.map((manifest) => [manifest.partitions[0].lower_bound.readInt32LE(), manifest.added_snapshot_id]),
      [
        [586, 3],
        [588, 2],
      ],
    );
  });

  it('keep bounds for no personal column', async () => {
    const { output } = await lakeOf(1, { ...ICEBERG, events: true });
    const bounded = {};
    for (const table of ['songplays', 'users', 'events']) {
      const { fields, files } = await snapshotOf(output, table);
      bounded[table] = files[0].lower_bounds.map(({ key }) => fields.find(({ id }) => id === key).name);
    }
    assert.deepEqual(bounded, {
      songplays: ['songplay_id', 'start_time', 'year', 'month'],
      users: [],
      events: ['event_time', 'year', 'month'],
    });
  });

  it('give a declared column a new id whenever it is added or retyped, and show old snapshots as they were', async () => {
    const { output, run } = await lakeOf(1, ICEBERG);
    const files = { 'log_data/tagged.json': [play({ ts: NOON + 1, tag: '7', mood: 'calm' })] };
    const declared = async () =>
      (await snapshotOf(output, 'users')).fields.slice(5).map(({ id, name, type }) => `${id} ${name} ${type}`);
    await run(files, { columns: ['users.tag:string=tag', 'users.mood:string=mood'] });
    const first = await declared();
    await run({}, { columns: ['users.tag:int32=tag', 'users.mood:string=mood'] });
    const retyped = await declared();
    await rollBackTo({ output }, 1);
    await run({}, { columns: ['users.mood:string=mood'] });
    assert.deepEqual(
      [first, retyped, await declared()].map((columns) => columns.sort()),
      [['6 tag string', '7 mood string'], ['7 mood string', '8 tag int'], ['9 mood string']],
    );
    const tags = [];
    for (const id of [2, 3, 4]) tags.push((await readIcebergTable(output, 'users', id))[0].tag);
    assert.deepEqual(tags, ['7', 7, undefined]);
  });

  it('can gain and lose the table events', async () => {
    const { output, run } = await lakeOf(1, ICEBERG);
    await run({}, { events: true });
    assert.equal((await readIceberg(output)).events.length, 1);
    await run({}, { events: false });
    assert.deepEqual(
      filesIn(join(output, 'iceberg')).filter((path) => path.startsWith('events/metadata')),
      [],
    );
    await run({}, { events: true });
    assert.deepEqual([(await readIceberg(output)).events.length, hintOf(output, 'events')], [1, 4]);
  });

  describe('expiry', () => {
    it('takes a snapshot out with its files, counting from when it was replaced', async () => {
      const { input, output, run } = await lakeOf(1, { ...ICEBERG, 'iceberg.retainDays': 3 });
      await daysLater(10, () => run(night(1)));
      await daysLater(12, () => run(night(2)));
      assert.deepEqual(snapshotIds(output, 'users'), [1, 2, 3]);

      assert.equal((await daysLater(14, run)).commit, 4);
      assert.deepEqual([snapshotIds(output, 'users'), snapshotIds(output, 'songs')], [[2, 3], [1]]);
      assert.equal((await readIcebergTable(output, 'users', 2)).length, 2);
      await assertRefused(['query', '--lake', output, '--at', 1, 'FROM users'], 2, /too old.*iceberg\.retainDays/);

      await daysLater(30, run);
      assert.equal((await daysLater(60, run)).commit, 5);
      assert.deepEqual(await readIceberg(output), await plainTablesOf(input));
      const kinds = filesIn(join(output, 'iceberg/users')).map((path) => path.replace(/.*\./, ''));
      assert.deepEqual(
        kinds.filter((kind) => kind !== 'json'),
        ['parquet', 'avro', 'avro', 'avro', 'text'],
      );
    });

    it('keeps only the current snapshot with 0 days', async () => {
      const { output, run } = await lakeOf(3, { ...ICEBERG, 'iceberg.retainDays': 0 });
      assert.deepEqual([snapshotIds(output, 'users'), filesIn(join(output, 'iceberg/users/data')).length], [[3], 1]);
      assert.equal((await run()).commit, 3);
    });

    it('lets --at reach as far as the format that keeps the most', async () => {
      const { output } = await lakeOf(3, { formats: 'delta,iceberg', 'iceberg.retainDays': 0 });
      assert.equal(await countAt(output, 1), 'n\n1\n');
    });
  });

  describe('in a lake that has changed its place', () => {
    function assertAllAt(lake, formerly) {
      assert.equal(metadataOf(lake, 'users').location, `file://${lake}/iceberg/users`);
      assert.deepEqual(
        contentsOf(join(lake, 'iceberg')).filter(([, bytes]) => bytes.includes(formerly)),
        [],
      );
    }

    it('are written again by the first run, old snapshots included, and the original is not touched', async () => {
      const { input, output } = await lakeOf(3, ICEBERG);
      const [before, copy] = [contentsOf(output), join(tempFolder(), 'copy')];
      cpSync(output, copy, { recursive: true });
      await sparkifyOk(['verify', '--lake', copy]);
      assert.equal((await runJob({ input, output: copy })).commit, 3);
      assertAllAt(copy, `${output}/`);
      assert.equal((await readIcebergTable(copy, 'songplays', 1)).length, 1);
      await sparkifyOk(['verify', '--lake', copy]);

      await sparkifyOk(['erase', '--lake', copy, '--user', 39]);
      assert.deepEqual(contentsOf(output), before);
    });

    it('are written again when the last commit had not been published', async () => {
      const { input, output, run } = await lakeOf(2, ICEBERG);
      const around = (call, proceed) =>
        call.method === 'create' && call.key.startsWith('iceberg/users') ? assert.fail('injected') : proceed();
      await assert.rejects(run(night(2), {}, { around }), /injected/);
      const moved = join(tempFolder(), 'moved');
      renameSync(output, moved);
      await runJob({ input, output: moved });
      assertAllAt(moved, `${output}/`);
      assert.deepEqual(await readIceberg(moved), await plainTablesOf(input));
    });
  });

  it('get lost metadata back from the next run, without a commit', async () => {
    const { output, run } = await lakeOf(3, ICEBERG);
    rmSync(metadataFolderOf(output, 'songplays'), { recursive: true });
    assert.equal((await run()).commit, 3);
    assert.equal((await readIcebergTable(output, 'songplays', 2)).length, 2);
    assert.ok(existsSync(join(metadataFolderOf(output, 'songplays'), 'v3.metadata.json')));
  });
});
