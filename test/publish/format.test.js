// What every TableFormat promises, tested through the interface alone.
import assert from 'node:assert/strict';
import { readFileSync, rmSync, truncateSync } from 'node:fs';
import { join } from 'node:path';
import { parse } from 'yaml';
import { checksumOf } from '#src/identity.js';
import { filesOf } from '#src/ledger/commits/commit.js';
import { LakeLog } from '#src/ledger/commits/log.js';
import { dbtSources } from '#src/publish/catalog/dbt.js';
import { athenaDdl, trinoDdl } from '#src/publish/catalog/ddl.js';
import { filesInFormat } from '#src/publish/format.js';
import { FORMATS, oldestReadableIn } from '#src/publish/formats.js';
import { FolderStore } from '#src/store/folder.js';
import { sql } from '../support/duckdb.js';
import { tableFilesIn, tempFolder, writeFiles } from '../support/files.js';
import { runJob } from '../support/pipeline.js';
import { play, song } from '../support/records.js';
import { lakeOf, night, plainTablesOf } from '../support/small-lake.js';

const SECOND_MONTH = {
  'log_data/january.json': [play({ ts: Date.UTC(2019, 0, 2), userId: '' })],
  'song_data/odd.json': [song({ song_id: 'SO2', artist_id: "A/R='2", year: null })],
};

const newestCommit = async (output) => (await new LakeLog(new FolderStore(output)).latest()).commit;
const contentsOf = (output) => tableFilesIn(output).map((path) => [path, readFileSync(join(output, path))]);

for (const format of FORMATS) {
  describe(`the format ${format.name}`, () => {
    let lake, commit;
    const filesOfTable = (name, { parts } = commit) => filesInFormat(format, parts, name);
    const read = (table, files) => sql(`FROM (${format.read(table, files, lake.output)}) ORDER BY ${table.key}`);
    const inspect = () =>
      format.inspect(new FolderStore(lake.output), {
        commit,
        named: new Map(filesOf(commit.parts).map((file) => [file.path, file])),
        schema: commit.schema,
        isInUse: true,
      });
    beforeEach(async () => {
      lake = await lakeOf(1, { formats: format.name });
      await lake.run(SECOND_MONTH);
      commit = await newestCommit(lake.output);
    });

    it("keeps each file in its table's folder, and reads back every row", async () => {
      const { tables } = commit.schema;
      const expected = await plainTablesOf(lake.input);
      for (const table of tables) assert.deepEqual(await read(table, filesOfTable(table.name)), expected[table.name]);
      assert.equal(tables.flatMap(({ name }) => filesOfTable(name)).length, filesOf(commit.parts).length);
    });

    it('knows the month of each file of a table by time', async () => {
      const [table] = commit.schema.tables;
      const months = [];
      for (const file of filesOfTable(table.name)) {
        const { year, month } = format.partitionOf(file);
        for (const { start_time } of await read(table, [file]))
          months.push([`${year}-${month}`, new Date(start_time).toISOString().slice(0, 7)]);
      }
      assert.deepEqual(months.sort(), [
        ['2018-11', '2018-11'],
        ['2019-1', '2019-01'],
      ]);
    });

    it('changes nothing when a commit is published again, and needs no new one', async () => {
      const before = contentsOf(lake.output);
      await format.publish(new FolderStore(lake.output), commit, false);
      assert.equal((await lake.run()).commit, commit.number);
      assert.deepEqual(contentsOf(lake.output), before);
    });

    it('takes a file for intact only while it is there at its full size', async () => {
      const [lost, cut, ...others] = filesOf(commit.parts).map(({ path }) => path);
      assert.deepEqual((await inspect()).intact.sort(), [lost, cut, ...others].sort());
      rmSync(join(lake.output, lost));
      truncateSync(join(lake.output, cut), 10);
      const found = await inspect();
      assert.deepEqual([found.intact.sort(), found.untracked], [others.sort(), []]);
    });

    it('keeps a replaced file only if it has old versions', async () => {
      const [replaced] = filesOfTable('users');
      await lake.run(night(1));
      const newest = await newestCommit(lake.output);
      const [file] = filesOfTable('users', newest);
      assert.notEqual(file.checksum, replaced.checksum);
      assert.equal(file.path === replaced.path, format.oldVersions === undefined);
      const atOldName = checksumOf(readFileSync(join(lake.output, replaced.path)));
      assert.equal(atOldName, format.oldVersions ? replaced.checksum : file.checksum);
      assert.equal(oldestReadableIn(format, newest), format.oldVersions ? 1 : newest.number);
    });

    it('leaves nothing behind when it is dropped', async () => {
      const other = FORMATS.find((candidate) => candidate !== format);
      const { warnings } = await lake.run({}, { formats: other.name, 'checks.accept': 'dropped_format' });
      const folders = commit.schema.tables.map(({ name }) => `${format.folderOf(name)}/`);
      assert.deepEqual(
        tableFilesIn(lake.output).filter((path) => folders.some((folder) => path.startsWith(folder))),
        [],
      );
      assert.ok(warnings.some((warning) => warning.includes(`the ${format.title} tables are deleted`)));
    });

    it('gives a table without rows something for a reader to open', async () => {
      const output = tempFolder();
      await runJob({ input: writeFiles({ 'log_data/a.json': [play()] }), output, formats: format.name });
      assert.ok(tableFilesIn(output).some((path) => path.startsWith(`${format.folderOf('songs')}/`)));
    });

    it('declares each table under the name and location that it is given', () => {
      const place = { database: 'db', location: "s3://b/it's", projection: true };
      const athena = athenaDdl(commit, place).statements;
      const trino = trinoDdl(commit, place, { [format.name]: 'c' }).statements;
      const dbt = parse(dbtSources(commit, place)).sources[0].tables;
      for (const [index, { name }] of commit.schema.tables.entries()) {
        const folder = format.folderOf(name);
        const inAthena = new RegExp(`^CREATE .*\`db\`\\.\`${name}\`[^]*LOCATION 's3://b/it\\\\'s/${folder}'`);
        const inTrino = new RegExp(`"c"\\..*["']db["'].*["']${name}["'][^]*'s3://b/it''s/${folder}'`);
        assert.equal(athena.filter((statement) => inAthena.test(statement)).length, format.name === 'iceberg' ? 0 : 1);
        assert.equal(trino.filter((statement) => inTrino.test(statement)).length, 1);
        assert.ok(dbt[index].config.meta.external_location.includes(`('s3://b/it''s/${folder}`));
      }
    });
  });
}
