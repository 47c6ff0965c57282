import assert from 'node:assert/strict';
import { cpSync, existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { copyOf, filesIn, writeFiles } from '../../support/files.js';
import { startNights } from '../../support/history.js';
import { hintOf, metadataFolderOf, metadataOf, readIceberg, readIcebergTable } from '../../support/iceberg/scan.js';
import { ON_DISK } from '../../support/places.js';
import { play } from '../../support/records.js';
import { FIRST_NIGHT, night } from '../../support/small-lake.js';

const JANUARY = { 'log_data/january.json': [play({ ts: Date.UTC(2019, 0, 2) })] };

describe('Iceberg tables that something else has touched', () => {
  let nights, lake, whole;
  beforeEach(async () => {
    nights = await startNights(ON_DISK, { ...FIRST_NIGHT, ...JANUARY }, { formats: 'iceberg', missingInput: 'keep' });
    await nights.run();
    await nights.write(night(1));
    await nights.run();
    lake = nights.job.output;
    whole = await readIceberg(lake);
  });

  /** As another writer would: the same properties, and one snapshot less. */
  function writeForeign(name) {
    const metadata = { ...metadataOf(lake, 'users'), 'current-snapshot-id': 1 };
    writeFiles({ [name]: JSON.stringify(metadata), '../data/theirs.parquet': 'x' }, metadataFolderOf(lake, 'users'));
  }

  for (const [name, version] of [
    ['v3.metadata.json', 4],
    ['00003-0f1e.metadata.json', 3],
  ]) {
    it(`are refused when another writer has added ${name}, until --overwrite takes that back`, async () => {
      writeForeign(name);
      const refusal = { exitCode: 3, message: new RegExp(`${name} is Iceberg metadata that this job did not write`) };
      await assert.rejects(nights.run(), refusal);
      await assert.rejects(nights.repair(), refusal);
      assert.ok(existsSync(join(lake, 'iceberg/users/data/theirs.parquet')));
      await nights.run({ overwrite: true });
      assert.deepEqual([await readIceberg(lake), hintOf(lake, 'users')], [whole, version]);
      assert.ok(!existsSync(join(lake, 'iceberg/users/data/theirs.parquet')));
      assert.deepEqual([(await nights.run()).commit, await nights.verify()], [3, []]);
    });
  }

  it('are refused when another writer takes the version that a run is about to write', async () => {
    await nights.write(night(2));
    const around = (call, proceed) => {
      if (call.method === 'create' && call.key.includes('/commits/')) writeForeign('v3.metadata.json');
      return proceed();
    };
    await assert.rejects(nights.run({}, { around }), {
      exitCode: 3,
      message: /v3\.metadata\.json is Iceberg metadata/,
    });
    await nights.run({ overwrite: true });
    assert.deepEqual([(await readIcebergTable(lake, 'users')).length, hintOf(lake, 'users')], [3, 4]);
  });

  it("are not made over somebody else's table", async () => {
    const output = writeFiles({ 'iceberg/users/metadata/v1.metadata.json': '{}' });
    await assert.rejects(nights.run({ output }), { exitCode: 3, message: /this job did not write/ });
  });

  it('have each damaged file of their metadata found and mended', async () => {
    const folder = metadataFolderOf(lake, 'songplays');
    const inUse = filesIn(folder).filter((name) => name !== 'v1.metadata.json');
    assert.equal(inUse.length, 8);
    for (const name of inUse) {
      const bytes = readFileSync(join(folder, name));
      bytes[bytes.length >> 1] ^= 1;
      writeFileSync(join(folder, name), bytes);
      assert.deepEqual(await nights.verify(), [join(folder, name)]);
      await nights.repair();
      assert.deepEqual([await nights.verify(), await readIceberg(lake)], [[], whole], name);
    }
  });

  it('get a lost data file back in a new snapshot', async () => {
    const folder = join(lake, 'iceberg/songs/data');
    rmSync(join(folder, filesIn(folder)[0]));
    assert.equal((await nights.run()).commit, 3);
    assert.deepEqual(await readIceberg(lake), whole);
  });

  it('give their rows back to a lake that has lost its commits and its input', async () => {
    await nights.remove(...Object.keys({ ...FIRST_NIGHT, ...JANUARY }));
    rmSync(join(lake, '_sparkify'), { recursive: true });
    await assert.rejects(nights.run(), { exitCode: 3, message: /no commit names/ });
    await nights.repair();
    assert.deepEqual([await readIceberg(lake), await nights.verify()], [whole, []]);
  });

  it('give their newer rows back after an older backup of the commits was restored', async () => {
    const backup = copyOf(join(lake, '_sparkify'));
    await nights.write(night(2));
    await nights.run();
    const newer = await readIceberg(lake);
    rmSync(join(lake, '_sparkify'), { recursive: true });
    cpSync(backup, join(lake, '_sparkify'), { recursive: true });
    await nights.remove('log_data/2.json');
    await assert.rejects(nights.run(), { exitCode: 3, message: /no commit names/ });
    await nights.repair();
    assert.deepEqual([await readIceberg(lake), await nights.verify()], [newer, []]);
  });
});
