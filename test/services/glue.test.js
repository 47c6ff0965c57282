import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { LakeLog } from '#src/ledger/commits/log.js';
import { inputOfStored } from '#src/publish/catalog/glue/tables.js';
import { catalogSuite, TABLES } from '../support/catalog-suite.js';
import { writeFiles } from '../support/files.js';
import { glueError, startGlue } from '../support/glue-server.js';
import { startNights } from '../support/history.js';
import { ON_DISK } from '../support/places.js';
import { assertRefused, sparkifyOk } from '../support/process.js';
import { startProxy } from '../support/proxy.js';
import { play, song } from '../support/records.js';
import { FIRST_NIGHT, night } from '../support/small-lake.js';

const DECEMBER = { 'log_data/december.json': [play({ ts: Date.UTC(2018, 11, 1), arm: 'b' })] };

const operationOf = ({ headers }) => headers['x-amz-target'].split('.')[1];
const refusing = (ErrorCode) => ({ status: 200, body: JSON.stringify({ Errors: [{ ErrorDetail: { ErrorCode } }] }) });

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

  /** `answer(operation, input)` may give a reply in Glue's place. */
  function answerWith(answer) {
    calls = [];
    proxy.handler = async (exchange) => {
      calls.push({ operation: operationOf(exchange), input: JSON.parse(exchange.body) });
      exchange.reply((await answer(operationOf(exchange), JSON.parse(exchange.body))) ?? (await exchange.forward()));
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

  describe('as any catalogue', () =>
    catalogSuite(() => {
      database = glue.newDatabase();
      const propertiesOf = async (name) => (await table(name)).Parameters;
      return {
        name: database,
        proxy,
        flags: { 'catalog.glue.database': database, 'catalog.glue.endpoint': proxy.endpoint },
        leaving: { 'catalog.glue.database': '' },
        pyiceberg: { type: 'glue', 'glue.endpoint': glue.endpoint, 'glue.region': process.env.AWS_REGION },
        tableNames: async () => (await tableNames()).filter((name) => !['sessions', 'user_levels'].includes(name)),
        metadataOf: async (name) =>
          JSON.parse(readFileSync(fileURLToPath((await propertiesOf(name)).metadata_location))),
        propertiesOf,
        async create(Name) {
          await glue.client.createDatabase({ DatabaseInput: { Name: database } });
          const TableInput = { Name, Parameters: { comment: 'Staff' } };
          await glue.client.createTable({ DatabaseName: database, TableInput });
        },
        drop: (Name) => glue.client.deleteTable({ DatabaseName: database, Name }),
        setProperty: (name, key, value) => changeTable(name, (input) => (input.Parameters[key] = value)),
        isWrite: (exchange) => !operationOf(exchange).startsWith('Get'),
        replies: {
          fault: glueError(400, 'GlueEncryptionException'),
          denial: glueError(400, 'AccessDeniedException'),
          conflict: glueError(400, 'ConcurrentModificationException'),
        },
      };
    }));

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

  it('follows a change to text ids, in every table, partition and view', async () => {
    const lake = await publishedLake({ formats: 'parquet,delta,iceberg', events: true });
    async function typesOfIds() {
      const { TableList } = await glue.client.getTables({ DatabaseName: database });
      const all = [...TableList, ...(await partitions('songplays')), ...(await partitions('events'))];
      const ids = all.flatMap(columnsOf).filter((column) => /^(user|session)_id /.test(column));
      return ids.map((column) => column.split(' ')[1]);
    }
    assert.deepEqual(await typesOfIds(), Array(22).fill('bigint'));
    await lake.run({ idType: 'string' });
    assert.deepEqual(await typesOfIds(), Array(22).fill('string'));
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
  });

  it('keeps what others have added to its tables', async () => {
    const lake = await publishedLake();
    await changeTable('songplays', (input) => {
      input.Owner = 'finance';
      input.Parameters.tier = 'gold';
      input.StorageDescriptor.Columns[0].Comment = 'Ask finance.';
    });
    const inOurFolder = `file://${lake.job.output}/songplays/year=2002/month=1`;
    for (const [year, Location] of Object.entries({ 2001: 's3://archive/2001', 2002: inOurFolder })) {
      const PartitionInput = { Values: [year, '1'], StorageDescriptor: { Location } };
      await glue.client.createPartition({ DatabaseName: database, TableName: 'songplays', PartitionInput });
    }
    await lake.run({ columns: ['songplays.arm:string=arm'] });
    const plays = await table('songplays');
    assert.ok(columnsOf(plays).includes('arm string'));
    assert.deepEqual(
      [plays.Owner, plays.Parameters.tier, plays.StorageDescriptor.Columns[0].Comment],
      ['finance', 'gold', 'Ask finance.'],
    );
    assert.deepEqual(await months(), ['2001-1', '2002-1', '2018-11']);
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

  it('declares the later tables when Glue refuses a partition, and fails', async () => {
    const isOfPlays = (operation, { TableName }) => operation === 'BatchCreatePartition' && TableName === 'songplays';
    answerWith((...call) => (isOfPlays(...call) ? refusing('ResourceNumberLimitExceededException') : undefined));
    await assert.rejects(publishedLake(), {
      exitCode: 1,
      message: /update songplays in .* BatchCreatePartition failed \(ResourceNumberLimit/,
    });
    assert.deepEqual(await tableNames(), TABLES);
    assert.equal((await partitions('time')).length, 1);
  });

  it('adds the rest of a batch that Glue refuses for one invalid partition @long', async () => {
    const lake = await newLake();
    await lake.write({ 'song_data/t.json': [song({ song_id: 'SO2', artist_id: 'INVALID' })] });
    const isInvalid = ({ PartitionInputList = [] }) =>
      PartitionInputList.some(({ Values }) => Values.includes('INVALID'));
    answerWith((_, input) => (isInvalid(input) ? glueError(400, 'InvalidInputException') : undefined));
    await assert.rejects(lake.firstRun(), { exitCode: 1, message: /update songs in .*InvalidInputException/ });
    assert.equal((await partitions('songs')).length, 1);
  });

  it('tries a partition again after a fault that may pass', async () => {
    const faults = ['ThrottlingException', 'InternalServiceException'];
    answerWith((operation) =>
      operation === 'BatchCreatePartition' && faults.length ? refusing(faults.pop()) : undefined,
    );
    await publishedLake();
    assert.deepEqual([faults, await months()], [[], ['2018-11']]);
  });

  it('removes a partition that an earlier release made, with its files @long', async () => {
    const lake = await publishedLake();
    await lake.write(DECEMBER);
    await lake.run();
    for (const { Values, StorageDescriptor } of await partitions('songplays')) {
      const target = { DatabaseName: database, TableName: 'songplays', PartitionValueList: Values };
      await glue.client.updatePartition({ ...target, PartitionInput: { Values, StorageDescriptor } });
    }
    await lake.rollBack(1);
    assert.deepEqual(await months(), ['2018-11']);
  });

  it("shows Lake Formation's message, and not the request that a wrong signature quotes", async () => {
    const denial = 'Insufficient Lake Formation permission(s): Required Create Table on music';
    const lake = await newLake();
    answerWith((operation) =>
      operation === 'CreateTable' ? glueError(400, 'AccessDeniedException', denial) : undefined,
    );
    await assert.rejects(lake.firstRun(), {
      exitCode: 2,
      message: /Required Create Table on music\)\. Grant that in Lake Formation/,
    });
    answerWith(() => glueError(400, 'InvalidSignatureException', 'x-amz-security-token:secret'));
    await assert.rejects(lake.run(), { exitCode: 2, message: /was denied \(InvalidSignatureException\)\. Check/ });
  });

  /** Gives the newest commit the settings that an earlier release could have stored. */
  async function changeSettings(lake, changes) {
    const log = new LakeLog(await lake.lake());
    const stored = await log.readStored((await log.list()).at(-1));
    await log.replace({ ...stored, settings: { ...stored.settings, ...changes } });
  }

  it('refuses a new name with a hyphen, and goes on with one that the lake has @long', async () => {
    const lake = await newLake();
    const hyphenated = { 'catalog.glue.database': `my-${database}` };
    await assert.rejects(lake.run(hyphenated), { exitCode: 2, message: /hyphen.*Write my_music/ });
    await lake.firstRun();
    await changeSettings(lake, hyphenated);
    await lake.run(hyphenated);
    database = `my-${database}`;
    assert.deepEqual(await tableNames(), TABLES);
  });

  describe('and the views', () => {
    const definitionOf = ({ ViewOriginalText }) => JSON.parse(atob(/Presto View: (\S+)/.exec(ViewOriginalText)[1]));

    it('creates them with events, keeps them up to date, and removes them with it', async () => {
      const lake = await publishedLake({ events: true });
      assert.deepEqual(await tableNames(), [...TABLES, 'events', 'sessions', 'user_levels'].sort());
      assert.equal(definitionOf(await table('sessions')).catalog, 'hive');
      answerWith(() => undefined);
      await lake.run();
      assert.ok(calls.every(({ operation }) => operation.startsWith('Get')));

      await lake.run({ formats: 'iceberg', 'checks.accept': 'dropped_format' });
      assert.equal(definitionOf(await table('sessions')).catalog, 'iceberg');
      await lake.run({ events: false });
      assert.deepEqual(await tableNames(), TABLES);
    });

    it("leaves somebody else's view alone, and does not fail @long", async () => {
      const lake = await publishedLake();
      const TableInput = { Name: 'sessions', TableType: 'VIRTUAL_VIEW', ViewOriginalText: 'SELECT 1' };
      await glue.client.createTable({ DatabaseName: database, TableInput });
      const before = await table('sessions');
      await lake.run({ events: true });
      assert.equal((await table('user_levels')).TableType, 'VIRTUAL_VIEW');
      await lake.run({ events: false });
      assert.deepEqual(await table('sessions'), before);
    });
  });

  describe('from a shell with another region', () => {
    const [HOME, AWAY] = ['eu-west-1', 'ap-south-1'];
    const shellIn = (region) => ({ env: { AWS_REGION: region, AWS_ENDPOINT_URL_GLUE: proxy.endpoint } });
    const erasing = ({ job }) => ['erase', '--lake', job.output, '--user', 101];
    const running = ({ job }) => ['run', '--lake', job.output];
    const hasDatabase = async (region) =>
      (await glue.clientIn(region).getDatabases({})).DatabaseList.some(({ Name }) => Name === database);

    async function lakeAtHome(shell = shellIn(HOME)) {
      const lake = await startNights(ON_DISK, { ...FIRST_NIGHT, ...night(1) });
      const flags = ['--input', lake.job.input, '--formats', 'iceberg', '--glue-database', database];
      await sparkifyOk([...running(lake), ...flags], shell);
      return lake;
    }

    async function assertUsersAt(version, region = HOME) {
      const { Table } = await glue.clientIn(region).getTable({ DatabaseName: database, Name: 'users' });
      assert.equal(Table.Parameters.metadata_location.split('/').at(-1), `v${version}.metadata.json`);
    }

    it('erases in the region and at the address that the first run had from its environment', async () => {
      const lake = await lakeAtHome();
      await lake.erase([101n]);
      await assertUsersAt(2);
      assert.equal(await hasDatabase(process.env.AWS_REGION), false);
    });

    it('follows every command to the place that an AWS profile named @long', async () => {
      const config = `[default]\nregion = ${HOME}\nservices = own\n[services own]\nglue =\n  endpoint_url = ${proxy.endpoint}\n`;
      const env = {
        AWS_CONFIG_FILE: `${writeFiles({ config })}/config`,
        AWS_REGION: undefined,
        AWS_ENDPOINT_URL: undefined,
      };
      const lake = await lakeAtHome({ env });
      await lake.write(night(2));
      await lake.run();
      await lake.remove('log_data/2.json');
      await lake.forget('log_data/2.json');
      await lake.rollBack(2);
      await lake.repair();
      await assertUsersAt(4);
      assert.equal(await hasDatabase(process.env.AWS_REGION), false);
    });

    it('moves when a run is given a region, and only then @long', async () => {
      const lake = await lakeAtHome();
      const away = ['--set', `catalog.glue.region=${AWAY}`];
      await assertRefused([...erasing(lake), ...away], 2, /none of this lake's tables/);
      await sparkifyOk([...running(lake), '--set', 'catalog.glue.region='], shellIn(AWAY));
      assert.equal(await hasDatabase(AWAY), false);
      await assertUsersAt(2);

      const { warnings } = await lake.run({ 'catalog.glue.region': AWAY });
      assert.match(warnings.join(), new RegExp(`no longer updates the Glue database ${database} in ${HOME}`));
      await lake.write(night(2));
      await lake.run();
      await assertUsersAt(3, AWAY);
    });

    it('makes no second database for a lake that remembers no region, and learns the right one @long', async () => {
      const lake = await lakeAtHome();
      await changeSettings(lake, { 'catalog.glue.region': undefined, 'catalog.glue.endpoint': undefined });
      for (const args of [erasing(lake), running(lake)])
        await assertRefused(args, 2, /in ap-south-1 .* none of this lake's tables.*catalog.glue.region/, shellIn(AWAY));
      await assertUsersAt(1);
      assert.ok(await (await lake.lake()).stat('iceberg/users/metadata/v1.metadata.json'));

      await sparkifyOk(running(lake), shellIn(HOME));
      await lake.write(night(2));
      await sparkifyOk(running(lake), shellIn(AWAY));
      await assertUsersAt(3);
      assert.equal(await hasDatabase(AWAY), false);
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
