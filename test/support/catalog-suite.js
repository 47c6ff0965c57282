// What Glue and a REST catalogue must both do for a lake of Iceberg tables.
import assert from 'node:assert/strict';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { decodeAvro } from '#src/publish/iceberg/avro.js';
import { daysLater } from './clock.js';
import { comparable } from './comparable.js';
import { filesThatMention, startNights } from './history.js';
import { readWithPyiceberg } from './iceberg/readers.js';
import { metadataFolderOf, metadataOf, readIceberg } from './iceberg/scan.js';
import { ON_DISK } from './places.js';
import { assertRefused, sparkifyOk } from './process.js';
import { play } from './records.js';
import { FIRST_NIGHT, night } from './small-lake.js';
import { sweep } from './sweep.js';

export const TABLES = ['artists', 'songplays', 'songs', 'time', 'users'];
const DECEMBER = {
  'log_data/december.json': [play({ ts: Date.UTC(2018, 11, 1), userId: 77, firstName: 'Zebedee', arm: 'b' })],
};

/** What decides the rows that a reader gets. A catalogue may number schemas in its own way. */
function essenceOf({ snapshots, refs, schemas, ...metadata }) {
  const fieldsOf = (id) => schemas.find((schema) => schema['schema-id'] === id).fields;
  const describe = (snapshot) => [snapshot['manifest-list'], fieldsOf(snapshot['schema-id'])];
  return {
    refs,
    fields: fieldsOf(metadata['current-schema-id']),
    snapshots: Object.fromEntries(snapshots.map((snapshot) => [snapshot['snapshot-id'], describe(snapshot)])),
  };
}

/** The catalogue has the lake's Iceberg tables and no others, each as the lake's own metadata has it. */
export async function assertFollows(catalog, folder, when) {
  const isThere = (name) => existsSync(join(metadataFolderOf(folder, name), 'version-hint.text'));
  const names = [...TABLES, 'events'].filter(isThere).sort();
  assert.deepEqual(await catalog.tableNames(), names, when);
  for (const name of names)
    assert.deepEqual(essenceOf(await catalog.metadataOf(name)), essenceOf(metadataOf(folder, name)), when);
}

export async function assertNothingIsMissing(catalog, when = '') {
  function read(address) {
    assert.ok(existsSync(fileURLToPath(address)), `${address} is missing ${when}`);
    return readFileSync(fileURLToPath(address));
  }
  for (const name of await catalog.tableNames()) {
    for (const snapshot of (await catalog.metadataOf(name)).snapshots) {
      for (const { manifest_path } of await decodeAvro(read(snapshot['manifest-list'])))
        for (const { status, data_file } of await decodeAvro(read(manifest_path)))
          if (status !== 2) read(data_file.file_path);
    }
  }
}

/** Only its first run names the catalogue, as the lake remembers that. */
export async function lakeIn(catalog, flags, place = ON_DISK) {
  const lake = await startNights(place, FIRST_NIGHT);
  await lake.run({ formats: 'iceberg', ...catalog.flags, ...flags });
  return lake;
}

/**
 * @param open Gives an empty database or namespace, which the job reaches through `proxy`:
 * - `flags` name it, `leaving` is a run's way out of it, and `name` and `pyiceberg` are what pyiceberg needs;
 * - `tableNames()`, `metadataOf(table)` and `propertiesOf(table)` read it;
 * - `create(table)`, `drop(table)` and `setProperty(table, key, value)` change it as somebody else would;
 * - `isWrite(exchange)` tells the requests apart, and `replies` has a `fault`, a `denial` and a `conflict`.
 */
export function catalogSuite(open) {
  let catalog, proxy;
  beforeEach(() => {
    catalog = open();
    ({ proxy } = catalog);
    proxy.handler = proxy.pass;
  });

  const failAll = () => (proxy.handler = ({ reply }) => reply(catalog.replies.fault));
  const mend = () => (proxy.handler = proxy.pass);

  it('follows every kind of commit', async () => {
    const lake = await lakeIn(catalog);
    const steps = {
      'a new month': () => lake.write(DECEMBER).then(() => lake.run()),
      'a tag': () => lake.tag('december'),
      'a new column': () => lake.run({ columns: 'songplays.arm:string=arm' }),
      'a new table': () => lake.run({ events: true }),
      'a tag of an earlier commit': () => lake.tag('november', { commit: 1 }),
      'a rollback': () => lake.rollBack(2),
      'the same column and table again': () => lake.run({ columns: 'songplays.arm:string=arm', events: true }),
      'another type of column': () => lake.run({ columns: 'songplays.arm:int64=itemInSession' }),
      'text ids': () => lake.run({ idType: 'string' }),
      'a deleted tag': () => lake.untag('november'),
      anonymizing: () => lake.anonymize(['77']),
      'a night': () => lake.write(night(1)).then(() => lake.run()),
      expiry: () => lake.write(night(2)).then(() => lake.run({ 'iceberg.retainDays': 0 })),
      'an erasure': () => lake.erase(['101']),
      'a repair': () => lake.removeFromLake('iceberg/users/data').then(() => lake.repair()),
      'a dropped table': () => lake.run({ events: false }),
    };
    await assertFollows(catalog, lake.job.output);
    for (const [title, step] of Object.entries(steps)) {
      await step();
      await assertFollows(catalog, lake.job.output, `after ${title}`);
      await assertNothingIsMissing(catalog, `after ${title}`);
    }
    assert.deepEqual(await lake.verify(), []);
  });

  it("gives pyiceberg the lake's rows, and those of a tag", async () => {
    const lake = await lakeIn(catalog);
    await lake.write(night(1));
    await lake.run();
    await lake.tag('closed');
    await lake.write(DECEMBER);
    await lake.run({ columns: 'songplays.arm:string=arm' });
    await lake.erase([101n]);
    const reads = ['main', 'closed'].flatMap((version) => TABLES.map((table) => ({ table, version })));
    const found = await readWithPyiceberg(
      reads.map(({ table, version }) => ({ path: `${catalog.name}.${table}`, version })),
      'http://127.0.0.1:1',
      'pyiceberg',
      catalog.pyiceberg,
    );
    const expected = { main: await readIceberg(lake.job.output), closed: await lake.tagged('closed') };
    assert.deepEqual([expected.main.songplays.length, expected.closed.songplays.length], [2, 1]);
    for (const [index, { table, version }] of reads.entries())
      assert.deepEqual(found[index].error ?? comparable(found[index]), comparable(expected[version][table]));
  });

  it('only reads when nothing has changed, and is not asked in a dry run', async () => {
    const lake = await lakeIn(catalog);
    const seen = [];
    proxy.handler = (exchange) => (seen.push(exchange), proxy.pass(exchange));
    await lake.run();
    assert.ok(seen.length > 0);
    assert.deepEqual(seen.splice(0).filter(catalog.isWrite), []);
    await lake.write(night(1));
    await lake.run({}, { dryRun: true });
    assert.deepEqual(seen, []);
  });

  it('never replaces a table that it did not make, and declares the others', async () => {
    await catalog.create('users');
    const before = await catalog.propertiesOf('users');
    const taken = { exitCode: 3, message: /already has users, which this job did not make/ };
    await assert.rejects(lakeIn(catalog, { overwrite: true }), taken);
    assert.deepEqual(await catalog.propertiesOf('users'), before);
    assert.deepEqual(await catalog.tableNames(), TABLES);
  });

  it('leaves a table alone that is not its own, under a name that the lake has no use for', async () => {
    await catalog.create('events');
    await lakeIn(catalog);
    assert.deepEqual(await catalog.tableNames(), [...TABLES, 'events'].sort());
  });

  it("never takes over another lake's tables", async () => {
    const { output } = (await lakeIn(catalog)).job;
    await assert.rejects(lakeIn(catalog), { exitCode: 3, message: new RegExp(`belongs to the lake ${output}`) });
    await assertFollows(catalog, output);
  });

  it('declares a table again that somebody has dropped', async () => {
    const lake = await lakeIn(catalog);
    await lake.write(night(1));
    await lake.run();
    await catalog.drop('users');
    await lake.run();
    await assertFollows(catalog, lake.job.output);
  });

  it('keeps a property that somebody sets at the same moment', async () => {
    const lake = await lakeIn(catalog);
    await lake.write(night(1));
    proxy.handler = async (exchange) => {
      if (!catalog.isWrite(exchange)) return proxy.pass(exchange);
      mend();
      await catalog.setProperty('songplays', 'tier', 'gold');
      exchange.reply(catalog.replies.conflict);
    };
    await lake.run();
    assert.equal((await catalog.propertiesOf('songplays')).tier, 'gold');
    await assertFollows(catalog, lake.job.output);
  });

  it('lets the commits stand in an outage, and the next run catches up and finishes an erasure', async () => {
    const lake = await lakeIn(catalog, { 'iceberg.retainDays': 0 });
    await lake.write(DECEMBER);
    await lake.run();
    failAll();
    await assert.rejects(lake.erase([77n]), { exitCode: 1, message: /not deleted yet, even if they have erased data/ });
    const showStatus = () => sparkifyOk(['status', '--lake', lake.job.output]);
    assert.match(await showStatus(), /The catalogue is behind, .* \d+ files are not deleted yet/);
    await lake.write(night(1));
    await assert.rejects(lake.run(), { exitCode: 1, message: /Commit 4 is published, .* The next run catches up/ });
    assert.equal((await readIceberg(lake.job.output)).songplays.length, 2);
    await assertNothingIsMissing(catalog, 'during the outage');

    mend();
    assert.equal((await lake.run()).commit, 4);
    await assertFollows(catalog, lake.job.output);
    assert.deepEqual(await filesThatMention(lake.job.output, /Zebedee/), []);
    assert.doesNotMatch(await showStatus(), /is behind/);
  });

  it('catches up with commits that are days old, and with a tag of an older one', async () => {
    const lake = await daysLater(-5, () => lakeIn(catalog));
    failAll();
    await lake.write(night(1));
    await assert.rejects(
      daysLater(-4, () => lake.run()),
      { exitCode: 1 },
    );
    for (const tier of ['silver', 'gold']) await catalog.setProperty('songplays', 'tier', tier);
    mend();
    await lake.run();
    await assertFollows(catalog, lake.job.output);
    await lake.tag('first', { commit: 1 });
    await assertFollows(catalog, lake.job.output);
  });

  it('follows a lake whose clock is ahead', async () => {
    const lake = await daysLater(1, () => lakeIn(catalog));
    await lake.write(night(1));
    await daysLater(2, () => lake.run());
    await lake.tag('closed');
    await catalog.setProperty('songplays', 'tier', 'gold');
    await assertFollows(catalog, lake.job.output);
  });

  it('is no longer asked once a run has left it, even during an outage', async () => {
    const lake = await lakeIn(catalog);
    failAll();
    assert.match((await lake.run(catalog.leaving)).warnings.join(), /no longer updates/);
    await lake.erase([39n]);
    assert.deepEqual(await lake.verify(), []);
  });

  for (const [title, command] of Object.entries({
    'an erasure': (lake) => lake.erase([77n]),
    'a run that drops a table @long': (lake) => lake.run({ events: false }),
    'a run that changes the type of ids @long': (lake) => lake.run({ idType: 'string', 'iceberg.retainDays': 0 }),
  })) {
    it(`points at no deleted file, from whichever request on it fails in ${title}`, async () => {
      const requests = await sweep(async (point) => {
        mend();
        catalog = open();
        const lake = await lakeIn(catalog, { events: true });
        await lake.write(DECEMBER);
        await lake.run();
        let count = 0;
        // The first request that fails has had its effect.
        proxy.handler = async (exchange) => {
          const index = count++;
          const answer = index <= point && (await exchange.forward());
          exchange.reply(index < point ? answer : catalog.replies.fault);
        };
        const failure = await command(lake).catch((error) => error);
        if (count > point) assert.match(failure.message, /Commit 3 is published, but/, `at request ${point}`);
        await assertNothingIsMissing(catalog, `after request ${point} failed`);
        mend();
        await lake.run();
        await assertFollows(catalog, lake.job.output, `after request ${point}`);
        return count;
      });
      assert.ok(requests >= 4);
    });
  }

  describe('in check', () => {
    async function argsOfCheck() {
      const { input, output } = (await startNights(ON_DISK, FIRST_NIGHT)).job;
      const settings = Object.entries(catalog.flags).flatMap(([key, value]) => ['--set', `${key}=${value}`]);
      return ['check', '--input', input, '--output', output, '--formats', 'iceberg', ...settings];
    }

    it('leaves no table behind', async () => {
      assert.match(await sparkifyOk(await argsOfCheck()), new RegExp(`Can update the .*${catalog.name}`));
      assert.deepEqual(await catalog.tableNames(), []);
    });

    it('fails for a login that may only read', async () => {
      proxy.handler = (exchange) =>
        catalog.isWrite(exchange) ? exchange.reply(catalog.replies.denial) : proxy.pass(exchange);
      await assertRefused(await argsOfCheck(), 2, /denied|403/);
    });

    it('fails for a name that is taken', async () => {
      await catalog.create('users');
      await assertRefused(await argsOfCheck(), 3, /already has users/);
    });
  });
}
