// Whichever request to Glue fails, everything that Glue names can be read, and the next command finishes the work.
import assert from 'node:assert/strict';
import { cpSync, existsSync, readFileSync, rmSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { inputOfStored } from '#src/publish/catalog/glue/tables.js';
import { decodeAvro } from '#src/publish/iceberg/avro.js';
import { copyOf, filesIn } from '../support/files.js';
import { glueError, startGlue } from '../support/glue-server.js';
import { filesThatMention, startNights } from '../support/history.js';
import { ON_DISK } from '../support/places.js';
import { startProxy } from '../support/proxy.js';
import { play } from '../support/records.js';
import { FIRST_NIGHT, night } from '../support/small-lake.js';
import { sweep } from '../support/sweep.js';

const DECEMBER = { 'log_data/december.json': [play({ ts: Date.UTC(2018, 11, 1), userId: 77, firstName: 'Zebedee' })] };
const NO_HISTORY = { 'iceberg.retainDays': 0, 'delta.retainDays': 0 };
/** The SDK does not retry this one, which keeps the tests short. */
const FAULT = glueError(400, 'GlueEncryptionException');

describe('a lake whose Glue fails', () => {
  let glue, proxy, DatabaseName;
  before(async () => {
    glue = await startGlue();
    proxy = await startProxy(glue.endpoint);
  });
  after(() => (proxy?.stop(), glue?.stop()));

  const mendGlue = () => (proxy.handler = proxy.pass);
  const breakGlue = () => (proxy.handler = ({ reply }) => reply(FAULT));

  /** Its second commit adds a month with one user. */
  async function twoCommits(flags) {
    mendGlue();
    DatabaseName = glue.newDatabase();
    const lake = await startNights(ON_DISK, FIRST_NIGHT);
    await lake.run({ 'catalog.glue.database': DatabaseName, 'catalog.glue.endpoint': proxy.endpoint, ...flags });
    await lake.write(DECEMBER);
    await lake.run();
    return lake;
  }

  async function readGlue() {
    const found = [];
    for (const table of (await glue.client.getTables({ DatabaseName })).TableList) {
      const { Partitions = [] } = table.PartitionKeys.length
        ? await glue.client.getPartitions({ DatabaseName, TableName: table.Name })
        : {};
      found.push({ table, partitions: Partitions });
    }
    return found;
  }

  async function restoreGlue(found) {
    await glue.client.deleteDatabase({ Name: DatabaseName });
    await glue.client.createDatabase({ DatabaseInput: { Name: DatabaseName } });
    for (const { table, partitions } of found) {
      await glue.client.createTable({ DatabaseName, TableInput: inputOfStored(table) });
      for (const PartitionInput of partitions)
        await glue.client.createPartition({ DatabaseName, TableName: table.Name, PartitionInput });
    }
  }

  async function assertNothingIsMissing(when) {
    const assertHasFiles = (address) => {
      const folder = fileURLToPath(address);
      assert.ok(existsSync(folder) && filesIn(folder).length > 0, `${address} is empty ${when}`);
    };
    const read = (address) => {
      assert.ok(existsSync(fileURLToPath(address)), `${address} is missing ${when}`);
      return readFileSync(fileURLToPath(address));
    };
    for (const { table, partitions } of await readGlue()) {
      if (table.TableType === 'VIRTUAL_VIEW') continue;
      for (const { StorageDescriptor } of [table, ...partitions]) assertHasFiles(StorageDescriptor.Location);
      if (table.Parameters.table_type === 'DELTA') assertHasFiles(`${table.StorageDescriptor.Location}/_delta_log`);
      for (const [, address] of Object.entries(table.Parameters).filter(([name]) => name.endsWith('_location'))) {
        for (const snapshot of JSON.parse(read(address)).snapshots) {
          for (const { manifest_path } of await decodeAvro(read(snapshot['manifest-list'])))
            for (const { status, data_file } of await decodeAvro(read(manifest_path)))
              if (status !== 2) read(data_file.file_path);
        }
      }
    }
  }

  /** What Glue has, and how many files each table has. The files' names differ from one attempt to the next. */
  async function outcomeOf({ job }) {
    const inGlue = (await readGlue()).map(({ table, partitions }) =>
      [table.Name, table.Parameters.table_type, ...partitions.map(({ Values }) => Values).sort()].join(' '),
    );
    const dataFiles = filesIn(job.output).filter((path) => !path.startsWith('_') && path.endsWith('.parquet'));
    return { inGlue: inGlue.sort(), folders: dataFiles.map((path) => path.replace(/[^/]*$/, '')).sort() };
  }

  const COMMANDS = {
    'an erasure from every format @long': {
      flags: { formats: 'parquet,delta,iceberg' },
      command: (lake) => lake.erase([77n]),
    },
    'a run that expires snapshots @long': {
      flags: { formats: 'delta,iceberg', ...NO_HISTORY },
      prepare: (lake) => lake.write(night(1)),
      command: (lake) => lake.run(),
    },
    'a rollback that empties a month @long': {
      flags: { formats: 'parquet,iceberg', ...NO_HISTORY },
      command: (lake) => lake.rollBack(1),
    },
    'forgetting a file @long': {
      flags: { formats: 'parquet,iceberg', ...NO_HISTORY },
      prepare: (lake) => lake.remove('log_data/december.json'),
      command: (lake) => lake.forget('log_data/december.json'),
    },
    'a run that drops two formats @long': {
      flags: { formats: 'parquet,delta,iceberg' },
      command: (lake) => lake.run({ formats: 'iceberg', 'checks.accept': 'dropped_format' }),
    },
    'a run that drops a table and its views @long': {
      flags: { formats: 'parquet,delta,iceberg', events: true },
      command: (lake) => lake.run({ events: false }),
    },
    'a run that changes the folders of songs @long': {
      flags: {},
      command: (lake) => lake.run({ 'parquet.songPartitions': 'year' }),
    },
  };

  for (const [title, { flags, prepare, command }] of Object.entries(COMMANDS)) {
    it(`points at no deleted file, whichever request fails in ${title}`, async () => {
      const lake = await twoCommits(flags);
      await prepare?.(lake);
      const { output } = lake.job;
      const [files, tables] = [copyOf(output), await readGlue()];
      await command(lake);
      const expected = await outcomeOf(lake);

      const requests = await sweep(async (point) => {
        rmSync(output, { recursive: true });
        cpSync(files, output, { recursive: true });
        await restoreGlue(tables);
        let count = 0;
        proxy.handler = (exchange) => (count++ === point ? exchange.reply(FAULT) : proxy.pass(exchange));
        const error = await command(lake).then(
          () => undefined,
          (failure) => failure,
        );
        if (count > point) assert.match(error?.message, /Commit 3 is published, but Glue/, `at request ${point}`);
        await assertNothingIsMissing(`after request ${point} failed`);

        mendGlue();
        await lake.repair();
        await assertNothingIsMissing(`once Glue has caught up with request ${point}`);
        assert.deepEqual(await outcomeOf(lake), expected, `after request ${point}`);
        return count;
      });
      assert.ok(requests >= 4);
    });
  }

  it('goes on loading through an outage, and the first run after it finishes an erasure', async () => {
    const lake = await twoCommits({ formats: 'parquet,delta,iceberg', ...NO_HISTORY });
    breakGlue();
    await assert.rejects(lake.erase([77n]), { exitCode: 1, message: /not deleted yet, even if they have erased data/ });
    await lake.write(night(1));
    await assert.rejects(lake.run(), { exitCode: 1, message: /Commit 4 is published/ });
    await assertNothingIsMissing('during the outage');

    mendGlue();
    await lake.run();
    await assertNothingIsMissing('after the outage');
    assert.deepEqual(await filesThatMention(lake.job.output, /Zebedee/), []);
    assert.deepEqual(
      (await lake.tables()).songplays.map(({ month }) => month),
      [11, 11],
    );
    assert.deepEqual(await lake.verify(), []);
  });

  for (const [title, flags, exitCode] of [
    ['has nothing new', {}, undefined],
    ['is refused', { formats: 'parquet' }, 3],
  ]) {
    it(`finishes an erasure in a run that ${title}, once Glue is back @long`, async () => {
      const lake = await twoCommits({ formats: 'iceberg' });
      breakGlue();
      await assert.rejects(lake.erase([77n]), { exitCode: 1 });
      await assert.rejects(lake.run(flags), { exitCode: exitCode ?? 1 });
      await assertNothingIsMissing('during the outage');
      mendGlue();
      assert.equal((await lake.run(flags).catch((error) => error)).exitCode, exitCode);
      assert.deepEqual(await filesThatMention(lake.job.output, /Zebedee/), []);
    });
  }

  it('makes no commit while dropped tables wait for Glue, unless the run leaves Glue @long', async () => {
    const lake = await twoCommits({ formats: 'parquet,iceberg' });
    breakGlue();
    const waiting = { exitCode: 1, message: /Commit 3 is published.*drops tables.*--no-glue-database/ };
    await assert.rejects(lake.run({ formats: 'parquet', 'checks.accept': 'dropped_format' }), waiting);
    await lake.write(night(1));
    await assert.rejects(lake.run(), waiting);
    await assertNothingIsMissing('during the outage');

    const { commit, warnings } = await lake.run({ 'catalog.glue.database': '' });
    assert.equal(commit, 4);
    assert.match(warnings.join(), /no longer updates the Glue database/);
    assert.ok(!filesIn(lake.job.output).some((path) => path.startsWith('iceberg/')));
  });
});
