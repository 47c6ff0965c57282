// The package's own name leads to what it exports, as it does for a program that has installed it.
import assert from 'node:assert/strict';
import { existsSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import * as library from 'sparkify-etl';
import { filesIn, tempFolder, writeFiles } from './support/files.js';
import { ROOT, sparkifyJson, sparkifyOk, start } from './support/process.js';
import { FIRST_NIGHT, night } from './support/small-lake.js';

const { erase, log, query, rollback, run, status, tag, verify } = library;

describe('the library', () => {
  const newJob = () => ({ input: writeFiles(FIRST_NIGHT), lake: tempFolder(), workers: 1 });
  const usersOf = async (settings, options) =>
    (await query(settings, 'SELECT user_id FROM users ORDER BY 1', options)).map(({ user_id }) => user_id);

  async function twoNights() {
    const job = newJob();
    await run(job);
    writeFiles(night(1), job.input);
    await run(job);
    return job;
  }

  it('exports its functions, and nothing else', async () => {
    assert.deepEqual(Object.keys(library), ['erase', 'log', 'query', 'rollback', 'run', 'status', 'tag', 'verify']);
    await assert.rejects(import('sparkify-etl/dist/errors.js'), { code: 'ERR_PACKAGE_PATH_NOT_EXPORTED' });
  });

  it('runs with settings in the shape of the file, tells its progress, and resolves to the JSON report', async () => {
    const [job, stages] = [newJob(), new Map()];
    const settings = { ...job, events: true, columns: ['users.since:timestamp=registration'], undo: { days: 9 } };
    const report = await run(settings, { onProgress: ({ stage, done, total }) => stages.set(stage, total - done) });
    assert.deepEqual([report.status, report.commit, report.tables.events.rows], ['succeeded', 1, 1]);
    assert.deepEqual([stages.get('map'), stages.get('reduce')], [0, 0]);

    const config = join(writeFiles({ 's.json': JSON.stringify({ ...settings, lake: tempFolder() }) }), 's.json');
    const printed = await sparkifyJson(['run', '--config', config]);
    assert.deepEqual(Object.keys(report), Object.keys(printed));
    assert.deepEqual(Object.keys(printed).slice(0, 2), ['format', 'command']);
    assert.deepEqual([report.tables, report.changes], [printed.tables, printed.changes]);
  });

  it('gives what the command line prints', async () => {
    const { lake } = await twoNights();
    await tag({ lake }, { name: 'closed' });
    for (const [args, result] of [
      [['status'], await status({ lake })],
      [['log', '--since', 1], await log({ lake }, { since: 1 })],
      [['tag', '--list'], await tag({ lake }, { list: true })],
      [['verify'], await verify({ lake })],
      [['rollback', '--to', 1, '--dry-run'], await rollback({ lake }, { to: 1, dryRun: true })],
      [['erase', '--user', 39, '--dry-run'], await erase({ lake }, { users: [39], dryRun: true })],
    ])
      assert.deepEqual(result, await sparkifyJson([...args, '--lake', lake]), args[0]);
    const sql = 'SELECT *, 9007199254740993 AS large, [1.5] AS list FROM songplays ORDER BY start_time';
    const rows = await query({ lake }, sql, { timeZone: 'Asia/Tokyo' });
    assert.deepEqual([rows.length, rows[0].large], [2, '9007199254740993']);
    const flags = ['--lake', lake, '--format', 'json', '--time-zone', 'Asia/Tokyo'];
    assert.deepEqual(rows, JSON.parse(await sparkifyOk(['query', sql, ...flags])));
  });

  it('tags, rolls back, erases and repairs', async () => {
    const { lake } = await twoNights();
    await tag({ lake }, { name: 'closed' });
    await rollback({ lake }, { to: 1 });
    assert.deepEqual([await usersOf({ lake }), await usersOf({ lake }, { at: 'closed' })], [[39], [39, 101]]);
    await erase({ lake }, { users: [101n] });
    assert.deepEqual(await usersOf({ lake }, { at: 'closed' }), [39]);
    await tag({ lake }, { delete: 'closed' });
    assert.deepEqual(await tag({ lake }, { list: true }), []);

    rmSync(join(lake, 'users'), { recursive: true });
    await assert.rejects(verify({ lake }), ({ exitCode, report }) => exitCode === 3 && report.damage.length > 0);
    await verify({ lake }, { repair: true });
    assert.deepEqual(await usersOf({ lake }), [39]);
  });

  it('warns of an id that it did not find', async () => {
    const { lake } = await twoNights();
    const warningsFor = async (users) => (await erase({ lake }, { users, dryRun: true })).warnings.join();
    assert.match(await warningsFor([99999]), /^None was found in .*check the ids/);
    assert.match(await warningsFor([39, 99999]), /^The table users had no row for 1 id/);
    assert.equal(await warningsFor([39]), '');
  });

  it('rejects with the exit code, and for a run with the report', async () => {
    const check = join(writeFiles({ 'never.sql': 'SELECT 1 AS one' }), 'never.sql');
    const refused = await run({ ...newJob(), checks: { files: [check] } }).catch((error) => error);
    assert.ok(refused instanceof Error);
    assert.deepEqual([refused.exitCode, refused.report.status], [3, 'failed']);
    assert.equal(refused.report.checks.find(({ name }) => name === 'never').status, 'failed');

    const wrong = await run({ ...newJob(), checks: { onFailur: 'warn' } }).catch((error) => error);
    assert.deepEqual([wrong.exitCode, wrong.report.error.exitCode], [2, 2]);
    assert.match(wrong.message, /checks\.onFailur\b.*checks\.onFailure/);
    await assert.rejects(query(await twoNights(), 'SELECT nothing FROM users'), { exitCode: 2 });
  });

  it('does nothing with an argument that is misspelt, missing or ambiguous', async () => {
    const { lake } = await twoNights();
    const before = filesIn(lake);
    for (const call of [
      () => erase({ lake }, { users: [39], dryrun: true }),
      () => erase({ lake }, { users: [39], dryRun: 'false' }),
      () => erase({ lake }, { users: '101' }),
      () => erase({ lake }, { users: [2 ** 53] }),
      () => erase({ lake }, [39]),
      () => erase({ lake }),
      () => rollback({ lake }, { to: 1, files: [] }),
      () => rollback({ lake }, {}),
      () => tag({ lake }, { name: 'one', delete: 'other' }),
      () => query({ lake }),
      () => status(lake),
      () => status(),
      () => erase({ lake }, { users: new Array(2) }),
      () => run({ lake }, Promise.resolve({ dryRun: true })),
      () => run({ lake }, AbortSignal.abort()),
      () => run({ lake, retention: { months: NaN } }),
      () => run({ lake, excludeUsers: [undefined] }),
      () => run({ lake, checks: new Map([['onFailure', 'refuse']]) }),
      () => run({ lake, onProgress() {} }),
    ])
      await assert.rejects(call, { exitCode: 2 }, String(call));
    assert.deepEqual(filesIn(lake), before);
    await assert.rejects(rollback({ lake }, { to: 'closed' }), { message: "The option to must be a commit's number." });
  });

  it('reads its arguments at once, so that the caller can reuse them', async () => {
    const { lake } = await twoNights();
    const [settings, users, home] = [{ lake: '.' }, [101], process.cwd()];
    process.chdir(lake);
    const erasing = erase(settings, { users });
    process.chdir(home);
    [settings.lake, users[0]] = [tempFolder(), 39];
    await erasing;
    assert.deepEqual(await usersOf({ lake }), [39]);
  });

  it('stops at its signal, and the next run does the work', async () => {
    const job = newJob();
    await assert.rejects(run(job, { signal: AbortSignal.abort() }), { exitCode: 1, message: /Stopped/ });
    const stopping = new AbortController();
    const stopped = run(job, { signal: stopping.signal, onProgress: () => stopping.abort() });
    await assert.rejects(stopped, ({ exitCode, report }) => exitCode === 1 && report.status === 'failed');
    assert.ok(!existsSync(join(job.lake, 'songplays')));
    assert.equal((await run(job)).tables.songplays.rows, 1);

    const signal = AbortSignal.timeout(200);
    await assert.rejects(query(job, 'SELECT sum(hash(range)) FROM range(1e13::BIGINT)', { signal }), { exitCode: 1 });
  });

  it('stops when onProgress throws or rejects', async () => {
    const [job, cause] = [newJob(), new Error('The bar is broken.')];
    function onProgress({ done }) {
      if (done > 0) throw cause;
    }
    for (const listener of [onProgress, async (progress) => onProgress(progress)])
      await assert.rejects(run(job, { onProgress: listener, dryRun: true }), { exitCode: 1, cause });
    assert.equal((await run(job)).tables.songplays.rows, 1);
  });

  it('runs several lakes at once', async () => {
    const reports = await Promise.all([run({ ...newJob(), events: true }), run({ ...newJob(), formats: 'delta' })]);
    assert.deepEqual(
      reports.map(({ tables }) => [tables.songplays.rows, tables.events?.rows]),
      [
        [1, 1],
        [1, undefined],
      ],
    );
  });

  it('prints nothing, installs no handlers, and lets the process end', async () => {
    const program = `
      import assert from 'node:assert/strict';
      const listeners = () => process.eventNames().map((name) => [name, process.listenerCount(name)]);
      const before = listeners();
      const { erase, query, run, status } = await import('sparkify-etl');
      const job = JSON.parse(process.argv[1]);
      const signals = [];
      process.on('newListener', function note(name) { if (/^SIG/.test(String(name))) signals.push(name); });
      assert.equal((await run({ ...job, columns: ['users.arm:string=arm'] })).warnings.length > 0, true);
      await Promise.all(Array.from({ length: 12 }, () => query(job, 'FROM songplays')));
      await erase(job, { users: [39] });
      await assert.rejects(run({ ...job, formats: 'delta' }));
      await assert.rejects(status({ lake: 's3://bucket/lake' }), /unreachable/);
      assert.deepEqual(signals, []);
      process.off('newListener', process.listeners('newListener').at(-1));
      assert.deepEqual(listeners(), before);`;
    const env = { SPARKIFY_OUTPUT: '/nowhere', AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED: undefined };
    const args = ['--input-type=module', '--eval', program, JSON.stringify(newJob())];
    assert.deepEqual(await start(process.execPath, args, { cwd: ROOT, env }), { code: 0, stdout: '', stderr: '' });
  });
});
