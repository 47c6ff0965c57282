import assert from 'node:assert/strict';
import { inputOfStored } from '#src/catalog/glue/merge.js';
import { startGlue } from '../support/glue-server.js';
import { startNights } from '../support/history.js';
import { ON_DISK } from '../support/places.js';
import { assertRefused, sparkifyOk } from '../support/process.js';
import { startProxy } from '../support/proxy.js';
import { play } from '../support/records.js';
import { FIRST_NIGHT, night } from '../support/small-lake.js';

const TABLES = ['artists', 'songplays', 'songs', 'time', 'users'];
const DECEMBER = { 'log_data/december.json': [play({ ts: Date.UTC(2018, 11, 1), arm: 'b' })] };

const operationOf = ({ headers }) => headers['x-amz-target'].split('.')[1];
const glueError = (status, type) => ({
  status,
  headers: { 'content-type': 'application/x-amz-json-1.1' },
  body: JSON.stringify({ __type: type, message: type }),
});

describe('--glue-database', () => {
  let glue, proxy, database, calls;
  before(async () => {
    glue = await startGlue();
    proxy = await startProxy(glue.endpoint);
  });
  after(() => (proxy?.stop(), glue?.stop()));
  beforeEach(() => {
    database = glue.newDatabase();
    answerWith(() => undefined);
  });

  /** `answer(operation)` may give a reply in Glue's place. */
  function answerWith(answer) {
    calls = [];
    proxy.handler = async (exchange) => {
      calls.push({ operation: operationOf(exchange), input: JSON.parse(exchange.body) });
      exchange.reply((await answer(operationOf(exchange))) ?? (await exchange.forward()));
    };
  }

  /** Only the first run names the database, as the lake remembers it. */
  async function newLake(flags) {
    const lake = await startNights({ ...ON_DISK, flags: { 'catalog.glue.endpoint': proxy.endpoint } }, FIRST_NIGHT);
    return { ...lake, firstRun: () => lake.run({ 'catalog.glue.database': database, ...flags }) };
  }

  async function publishedLake(flags) {
    const lake = await newLake(flags);
    await lake.firstRun();
    return lake;
  }

  const tableNames = async () =>
    (await glue.client.getTables({ DatabaseName: database })).TableList.map(({ Name }) => Name).sort();
  const table = async (Name) => (await glue.client.getTable({ DatabaseName: database, Name })).Table;
  const partitions = async (TableName) =>
    (await glue.client.getPartitions({ DatabaseName: database, TableName })).Partitions;
  const months = async () => (await partitions('songplays')).map(({ Values }) => Values.join('-')).sort();
  const columnsOf = ({ StorageDescriptor }) => StorageDescriptor.Columns.map(({ Name, Type }) => `${Name} ${Type}`);

  async function changeTable(name, change) {
    const TableInput = inputOfStored(await table(name));
    change(TableInput);
    await glue.client.updateTable({ DatabaseName: database, TableInput });
  }

  it('declares each format under the names of ddl, with columns, comments and partitions', async () => {
    const { job } = await publishedLake({ formats: 'iceberg,parquet,delta' });
    const names = TABLES.flatMap((name) => [name, `${name}_delta`, `${name}_iceberg`]).sort();
    assert.deepEqual(await tableNames(), names);
    const statements = await sparkifyOk(['ddl', '--lake', job.output, '--dialect', 'trino']);
    const declared = [...statements.matchAll(new RegExp(`(?:"${database}"\\."|table_name => ')(\\w+)`, 'g'))];
    assert.deepEqual(declared.map(([, name]) => name).sort(), names);

    const plays = await table('songplays');
    assert.deepEqual(
      plays.PartitionKeys.map(({ Name }) => Name),
      ['year', 'month'],
    );
    assert.deepEqual(columnsOf(plays).slice(0, 2), ['songplay_id bigint', 'start_time timestamp']);
    assert.ok(plays.StorageDescriptor.Columns.every(({ Comment }) => Comment.length > 0));
    assert.equal(plays.StorageDescriptor.Location, `file://${job.output}/songplays`);
    assert.deepEqual(await months(), ['2018-11']);
  });

  it('follows a new month, a new column, a rollback and a dropped format', async () => {
    const lake = await publishedLake({ formats: 'parquet,delta' });
    await lake.write(DECEMBER);
    await lake.run({ columns: ['songplays.arm:string=arm'] });
    assert.deepEqual(await months(), ['2018-11', '2018-12']);
    for (const found of [await table('songplays'), await table('songplays_delta'), ...(await partitions('songplays'))])
      assert.ok(columnsOf(found).includes('arm string'));

    await lake.rollBack(1);
    assert.deepEqual(await months(), ['2018-11']);
    assert.ok(!columnsOf(await table('songplays')).includes('arm string'));

    await lake.run({ formats: 'delta', 'checks.accept': 'dropped_format' });
    assert.deepEqual(await tableNames(), TABLES);
    assert.equal((await table('users')).Parameters.table_type, 'DELTA');
  });

  it('only reads when nothing has changed, and writes only the tables that have', async () => {
    const lake = await publishedLake({ formats: 'parquet,delta,iceberg' });
    const writes = () => calls.filter(({ operation }) => !operation.startsWith('Get'));
    answerWith(() => undefined);
    await lake.run();
    assert.ok(calls.length > 0);
    assert.deepEqual(writes(), []);

    const before = await table('users_iceberg');
    await lake.write(night(1));
    await lake.run();
    assert.deepEqual(
      writes()
        .map(({ operation, input }) => `${operation} ${input.TableInput.Name}`)
        .sort(),
      ['songplays', 'time', 'users'].map((name) => `UpdateTable ${name}_iceberg`),
    );
    assert.equal(
      writes().find(({ input }) => input.TableInput.Name === 'users_iceberg').input.VersionId,
      before.VersionId,
    );
    const { Parameters } = await table('users_iceberg');
    assert.match(Parameters.metadata_location, /\/iceberg\/users\/metadata\/v2\.metadata\.json$/);
    assert.equal(Parameters.previous_metadata_location, before.Parameters.metadata_location);
  });

  it('keeps what others have added to its tables', async () => {
    const lake = await publishedLake();
    await changeTable('songplays', (input) => {
      input.Owner = 'finance';
      input.Parameters.tier = 'gold';
      input.StorageDescriptor.Columns[0].Comment = 'Ask finance.';
    });
    const PartitionInput = { Values: ['2001', '1'], StorageDescriptor: { Location: 's3://archive/2001' } };
    await glue.client.createPartition({ DatabaseName: database, TableName: 'songplays', PartitionInput });
    await lake.run({ columns: ['songplays.arm:string=arm'] });
    const plays = await table('songplays');
    assert.ok(columnsOf(plays).includes('arm string'));
    assert.deepEqual(
      [plays.Owner, plays.Parameters.tier, plays.StorageDescriptor.Columns[0].Comment],
      ['finance', 'gold', 'Ask finance.'],
    );
    assert.deepEqual(await months(), ['2001-1', '2018-11']);
  });

  it('never replaces a table that it did not make, and declares the others', async () => {
    await glue.client.createDatabase({ DatabaseInput: { Name: database } });
    await glue.client.createTable({ DatabaseName: database, TableInput: { Name: 'users', Description: 'Staff' } });
    const before = await table('users');
    await assert.rejects(publishedLake(), { exitCode: 3, message: /already has users, which this job did not make/ });
    assert.deepEqual(await table('users'), before);
    assert.deepEqual(await tableNames(), TABLES);
  });

  it("never takes over another lake's tables", async () => {
    const { job } = await publishedLake();
    await assert.rejects(publishedLake(), { exitCode: 3, message: new RegExp(`belongs to the lake ${job.output}`) });
    assert.equal((await table('users')).StorageDescriptor.Location, `file://${job.output}/users`);
  });

  it('lets the commit stand while Glue is down, and catches up in the next run', async () => {
    const lake = await publishedLake();
    await lake.write(DECEMBER);
    answerWith(() => glueError(503, 'ServiceUnavailable'));
    await assert.rejects(lake.run(), {
      exitCode: 1,
      message: /Commit 2 is published, but Glue .* The next run catches up/,
    });
    assert.equal((await lake.tables()).songplays.length, 2);
    assert.deepEqual(await months(), ['2018-11']);
    answerWith(() => undefined);
    assert.equal((await lake.run()).commit, 2);
    assert.deepEqual(await months(), ['2018-11', '2018-12']);
  });

  it('reads a table again when somebody changes it at the same moment', async () => {
    const lake = await publishedLake({ formats: 'iceberg' });
    await lake.write(night(1));
    let hasCollided = false;
    answerWith(async (operation) => {
      if (operation !== 'UpdateTable' || hasCollided) return undefined;
      hasCollided = true;
      await changeTable('songplays', (input) => (input.Parameters.tier = 'gold'));
      return glueError(400, 'ConcurrentModificationException');
    });
    await lake.run();
    const { tier, metadata_location } = (await table('songplays')).Parameters;
    assert.deepEqual([tier, metadata_location.split('/').at(-1)], ['gold', 'v2.metadata.json']);
  });

  it('fails when Glue refuses one partition of a batch', async () => {
    const body = JSON.stringify({ Errors: [{ ErrorDetail: { ErrorCode: 'ResourceNumberLimitExceededException' } }] });
    answerWith((operation) => (operation === 'BatchCreatePartition' ? { status: 200, body } : undefined));
    await assert.rejects(publishedLake(), {
      exitCode: 1,
      message: /BatchCreatePartition failed \(ResourceNumberLimit/,
    });
  });

  describe('in check', () => {
    const argsFor = ({ job }) => ['check', '--input', job.input, '--output', job.output, '--glue-database', database];
    const options = () => ({ env: { AWS_ENDPOINT_URL_GLUE: proxy.endpoint } });

    it('tries every request that a run makes, and leaves no table behind', async () => {
      assert.match(await sparkifyOk(argsFor(await newLake()), options()), new RegExp(`Glue.*${database}`));
      assert.deepEqual([...new Set(calls.map(({ operation }) => operation))].sort(), [
        ...['BatchCreatePartition', 'BatchDeletePartition', 'BatchUpdatePartition', 'CreateDatabase', 'CreateTable'],
        ...['DeleteTable', 'GetPartitions', 'GetTables', 'UpdateTable'],
      ]);
      assert.deepEqual(await tableNames(), []);
    });

    it('names the permission that is missing', async () => {
      answerWith((operation) => (operation === 'UpdateTable' ? glueError(400, 'AccessDeniedException') : undefined));
      await assertRefused(argsFor(await newLake()), 2, /glue:UpdateTable was denied.*docs\/aws\.md/, options());
      assert.deepEqual(await tableNames(), []);
    });
  });
});
