import assert from 'node:assert/strict';
import { readdirSync, readFileSync, rmSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { daysLater } from '../support/clock.js';
import { comparable } from '../support/comparable.js';
import { publishFaultSuite } from '../support/publish-faults.js';
import { FIRST_NIGHT, lakeOf, night, plainTablesOf } from '../support/small-lake.js';
import { followDelta, LIGHT_READERS, readWith, storageOptions } from '../support/delta/readers.js';
import { entryName, logOf } from '../support/delta/replay.js';
import { copyOf, tempFolder, writeFiles } from '../support/files.js';
import { runJob } from '../support/pipeline.js';
import { ON_DISK } from '../support/places.js';
import { exec, ROOT, sparkifyJson, sparkifyOk, start, until } from '../support/process.js';
import { assertCases, readerCases } from '../support/reader-cases.js';
import { DAY_MS, sampleInput } from '../support/records.js';
import { startS3 } from '../support/s3-server.js';
import { pythonTool } from '../support/tools.js';

describe('Delta readers', () => {
  let s3;
  before(async () => (s3 = await startS3()));
  after(() => s3?.stop());

  async function casesIn(place) {
    const { cases, output, last } = await readerCases(place, 'delta', 0);
    const pruned = copyOf(await place.download(output));
    const log = logOf(pruned, 'songplays');
    for (const name of readdirSync(log)) if (parseInt(name, 10) < 10) rmSync(join(log, name));
    const read = { path: `${await place.upload(pruned)}/delta/songplays` };
    return [...cases, { title: 'a checkpoint alone', read, rows: last.songplays }];
  }

  const PLACES = {
    disk: { getPlace: () => ON_DISK, polledNights: 10 },
    S3: { getPlace: () => s3, polledNights: 2 },
  };

  function readerSuite(readers, getPlace) {
    let cases, found;
    before(async () => {
      cases = await casesIn(getPlace());
      found = await readWith(
        readers,
        cases.map(({ read }) => read),
        storageOptions(s3.endpoint),
      );
    });

    for (const reader of readers) {
      it(`${reader} reads every table, filters, an old version, a checkpoint, later tables and columns, and an empty table`, () => {
        assertCases(cases, found[reader]);
      });
    }
  }

  describe('on disk @long', () => readerSuite(['spark'], () => ON_DISK));

  for (const [placeName, { getPlace, polledNights }] of Object.entries(PLACES)) {
    describe(`on ${placeName}`, () => {
      readerSuite(LIGHT_READERS, getPlace);

      it('show a reader that polls during publishing only whole commits', async () => {
        const place = getPlace();
        const [input, lake] = [await place.upload(writeFiles(FIRST_NIGHT)), place.newLocation()];
        await runJob({ ...place.flags, input, output: lake, formats: 'delta' });
        const stop = join(tempFolder(), 'stop');
        const keys = { songplays: 'songplay_id', users: 'user_id' };
        const storage = place === s3 ? storageOptions(s3.endpoint) : undefined;
        const poller = start(await pythonTool('python'), [join(ROOT, 'test/support/delta/poll_delta.py')], {
          input: JSON.stringify({ lake, keys, stop, storage }),
        });
        const polls = () => poller.output.stderr.split('polled').length;
        // Each step of publishing waits until the reader has made a whole pass, so no state goes unseen.
        const around = async ({ method, key, args }, proceed) => {
          const result = await proceed();
          const isPublishing =
            /^(create|put|move|remove)$/.test(method) &&
            /"delta\/(songplays|users)/.test(JSON.stringify(key ?? args[0]));
          const target = polls() + 2;
          if (isPublishing) await until('a poll', () => polls() >= target || poller.child.exitCode !== null);
          return result;
        };
        try {
          for (let number = 1; number <= polledNights; number++) {
            await place.upload(writeFiles(night(number)), input);
            await runJob({ ...place.flags, input, output: lake }, { around });
          }
        } finally {
          writeFileSync(stop, '');
        }
        const { code, stdout, stderr } = await poller;
        assert.equal(code, 0, stderr.replaceAll('polled\n', ''));
        const versions = Array.from({ length: polledNights + 1 }, (_, version) => [version, version + 1, version + 1]);
        assert.deepEqual(
          JSON.parse(stdout),
          Object.keys(keys).flatMap((table) => versions.map((seen) => [table, ...seen])),
        );
      });
    });
  }

  it("refuses deltalake's DELETE, and undoes it on request", async () => {
    const { input, output, run } = await lakeOf(2);
    const path = join(output, 'delta/users');
    const script =
      'import deltalake, sys; t = deltalake.DeltaTable(sys.argv[1]); t.delete("user_id = 39"); t.create_checkpoint()';
    await exec(await pythonTool('python'), ['-c', script, path]);
    await assert.rejects(run(), { exitCode: 3, message: /0+2\.json is a Delta log entry that this job did not write/ });
    await run({}, { overwrite: true });
    const { datafusion } = await readWith(['datafusion'], [{ path }]);
    assert.deepEqual(comparable(datafusion[0]), comparable((await plainTablesOf(input)).users));
  });

  it("lets a table that deltalake has open follow another writer's undoing, and the format's return", async () => {
    const { output, run } = await lakeOf(2);
    const path = join(output, 'delta/users');
    const follower = await followDelta(path);
    try {
      await exec(await pythonTool('python'), [
        '-c',
        'import deltalake, sys; deltalake.DeltaTable(sys.argv[1]).delete()',
        path,
      ]);
      assert.deepEqual(await follower.refresh(), { version: 2, rows: 0 });
      await run({}, { overwrite: true });
      assert.deepEqual(await follower.refresh(), { version: 3, rows: 2 });
      await run({}, { formats: 'parquet', 'checks.accept': 'dropped_format' });
      await run(night(2), { formats: 'delta', 'checks.accept': 'dropped_format' });
      assert.deepEqual(await follower.refresh(), { version: 4, rows: 3 });
    } finally {
      await follower.close();
    }
  });

  it("gives deltalake's load_cdf what it needs of a removed file", async () => {
    const { output } = await lakeOf(2);
    // The reader wants a property that the job does not set, since it would then have to write files of changes.
    const first = join(logOf(output, 'songplays'), entryName(0));
    const enabled = readFileSync(first, 'utf8').replace('"configuration":{', '$&"delta.enableChangeDataFeed":"true",');
    writeFileSync(first, enabled);
    const script = `import deltalake, os, pyarrow, sys
changes = pyarrow.table(deltalake.DeltaTable(sys.argv[1]).load_cdf(starting_version=0).read_all()).to_pylist()
print(sorted((row["_commit_version"], row["_change_type"], row["month"]) for row in changes), flush=True)
os._exit(0)`;
    assert.equal(
      await exec(await pythonTool('python'), ['-c', script, join(output, 'delta/songplays')]),
      "[(0, 'insert', 11), (1, 'delete', 11), (1, 'insert', 11), (1, 'insert', 11)]\n",
    );
  });

  it('lets Spark read a version that was written long ago and replaced today @long', async () => {
    const { output, run } = await daysLater(-10, () => lakeOf(1));
    const written = new Date(Date.now() - 10 * DAY_MS);
    utimesSync(join(logOf(output, 'users'), entryName(0)), written, written);
    await run(night(1));
    const { spark } = await readWith(['spark'], [{ path: join(output, 'delta/users'), version: 0 }]);
    assert.deepEqual(spark[0].error ?? spark[0].map(({ user_id }) => user_id), [39]);
  });

  describe('on S3, the job', () => {
    it('answers a query of an old commit', async () => {
      const lake = await s3.upload((await lakeOf(3)).output);
      const args = [
        'query',
        '--lake',
        lake,
        '--at',
        2,
        '--format',
        'csv',
        'SELECT month, count(*) AS n FROM songplays GROUP BY 1',
      ];
      assert.equal(await sparkifyOk(args, { env: s3.env }), 'month,n\n11,2\n');
    });

    it('writes 2,000 songs with as few requests as 12', async () => {
      const writesFor = async (songs) => {
        const input = await sampleInput({ songs, songsPerFile: 500 });
        const args = ['run', '--input', input, '--output', s3.newLocation(), '--formats', 'delta', '--workers', 1];
        // The lock's heartbeat follows the clock, so it is kept out of the counts.
        const { requests } = await sparkifyJson([...args, '--set', 'lock.expirySeconds=100000'], { env: s3.env });
        return requests.PutObject + (requests.CopyObject ?? 0);
      };
      const [few, many] = [await writesFor(12), await writesFor(2000)];
      assert.ok(few === many && many <= 50, `${few} and ${many} writes`);
    });

    const touchesUsers = ({ method, key }) => /^(create|put)$/.test(method) && key.startsWith('delta/users/');
    const isCandidate = (call) => touchesUsers(call) || /^(move|remove)$/.test(call.method);
    publishFaultSuite(
      () => s3,
      [{ title: 'steps of publishing @long', formats: 'delta', when: 'after', commit: 2, isCandidate }],
    );
  });
});
