import assert from 'node:assert/strict';
import { closeSync, openSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { readLake } from '../support/duckdb.js';
import { jsonLines, tempFolder, writeFiles } from '../support/files.js';
import { runJob } from '../support/pipeline.js';
import { CLI, exec, ROOT, start } from '../support/process.js';
import { plays, sampleInput } from '../support/records.js';

describe('on a disk that fills up', () => {
  it('names the cause, leaves the tables alone, and succeeds once there is room', async () => {
    const [old, updated, disk, copies] = [
      await sampleInput(),
      await sampleInput({ events: 20_000 }),
      tempFolder(),
      tempFolder(),
    ];
    // The small file system exists only in a mount namespace of this script's own.
    const script = `run() { "$NODE" "$CLI" run --output "$DISK/lake" --input "$1" > /dev/null; }
      mount -t tmpfs -o size=4m tmpfs "$DISK" && run "$OLD" || exit 9
      for room in 0 8 100 300; do
        cat /dev/zero > "$DISK/filler" 2> /dev/null; truncate --size=-"$room"K "$DISK/filler"
        run "$UPDATED"; echo $?; cp -r "$DISK/lake" "$COPIES/$room"
      done
      rm "$DISK/filler"; run "$UPDATED"; echo $?; cp -r "$DISK/lake" "$COPIES/last"`;
    const env = { NODE: process.execPath, CLI, DISK: disk, OLD: old, UPDATED: updated, COPIES: copies };
    const { stdout, stderr } = await start('unshare', ['--map-root-user', '--mount', 'sh', '-c', script], { env });
    assert.equal(stdout, '1\n1\n1\n1\n0\n', stderr);
    assert.equal(stderr.match(/^error: Cannot write .*: the disk is full/gm).length, 4, stderr);
    for (const [copy, inputs] of [...[0, 8, 100, 300].map((room) => [room, [old]]), ['last', [old, updated]]]) {
      const output = tempFolder();
      for (const input of inputs) await runJob({ input, output });
      assert.deepEqual(await readLake(join(copies, String(copy))), await readLake(output));
    }
  });
});

describe('under a cap on memory', () => {
  const MIB = 2 ** 20;
  /** A log of good plays around `count` copies of a block, on one line. */
  function logWith(start, block, count) {
    const input = writeFiles({ 'log_data/e.json': '' });
    const file = openSync(join(input, 'log_data/e.json'), 'w');
    for (const part of [jsonLines(plays(2)) + start, ...Array(count).fill(block), `\n${jsonLines(plays(2, 1.6e12))}`])
      writeSync(file, part);
    closeSync(file);
    return input;
  }
  // The data limit covers the heap and every buffer, and also the threads' stacks.
  const capped = (input) =>
    start('prlimit', [
      `--data=${400 * MIB}`,
      process.execPath,
      CLI,
      'run',
      '--input',
      input,
      '--output',
      tempFolder(),
      '--workers',
      1,
      '--max-reject-ratio',
      1,
      '--json',
    ]);

  it('cannot hold the input, so the cap is real', async () => {
    await assert.rejects(
      exec('prlimit', [`--data=${400 * MIB}`, process.execPath, '--eval', `Buffer.alloc(${450 * MIB}, 1)`], {
        cwd: ROOT,
      }),
    );
  });

  for (const [title, lineStart, unit, reason] of [
    ['a line', '{"song":"', 'x', 'too_large'],
    ['nesting', '', '{"a":[', 'too_deep'],
  ]) {
    it(`rejects ${title} of 450 MB, and reads the lines after it @long`, async () => {
      const { code, stdout, stderr } = await capped(logWith(lineStart, Buffer.alloc(6e6, unit), 75));
      assert.equal(code, 0, stderr);
      const { tables, rejects } = JSON.parse(stdout);
      assert.deepEqual([tables.songplays.rows, rejects.byReason], [4, { [reason]: 1 }]);
    });
  }

  it('refuses an archive that expands to 8 GiB @long', async () => {
    const bomb = Buffer.concat(Array(128).fill(gzipSync(Buffer.alloc(64 * MIB, 'x'))));
    const { code, stderr } = await capped(writeFiles({ 'log_data/bomb.json.gz': bomb }));
    assert.equal(code, 3, stderr);
    assert.match(stderr, /bomb\.json\.gz: it expands more than read\.maxExpansionRatio allows/);
  });
});
