import assert from 'node:assert/strict';
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { JobError } from '#src/errors.js';
import { assertExactlyOnce, drainJob, lines, messages, readRaw } from '../support/drained.js';
import { tempFolder, writeFiles } from '../support/files.js';
import { assertRefused, sparkifyOk } from '../support/process.js';

describe('a committed file that vanishes from staging', () => {
  let places, lost;
  const args = (...more) => ['drain', '--from', places.from, '--raw', places.raw, '--clean', places.clean, ...more];

  /** Deletes an output's first staged file just before it is moved. */
  const losing = (output, afterLoss) => (call, proceed) => {
    if (call.method !== 'move' || call.location !== places[output] || lost) return proceed();
    const [{ from, to }] = call.args[0];
    lost = { place: join(call.location, to), content: readFileSync(join(call.location, from)) };
    rmSync(join(call.location, from));
    return (afterLoss ?? proceed)();
  };
  const crash = () => Promise.reject(new JobError('killed'));

  beforeEach(() => {
    places = { from: writeFiles({ listen_events: lines(messages(3)) }), raw: tempFolder(), clean: tempFolder() };
    lost = undefined;
  });

  it('stops this drain and each later one, until the loss is accepted', async () => {
    const error = await drainJob(places, { around: losing('raw') }).then(assert.fail, (error) => error);
    assert.deepEqual([error.exitCode, error.report.unacceptedLosses.length], [3, 1]);
    assert.ok(error.message.includes(lost.place), error.message);
    for (const more of [[], ['--rebuild']]) {
      const { stdout } = await assertRefused(args(...more), 3, /lost 1 file from staging.*--accept-loss/);
      assert.equal(stdout, '');
    }
    assert.match(await sparkifyOk(args('--accept-loss')), /Lost: .*part-.* was committed, and vanished/);
    writeFiles({ listen_events: lines(messages(5)) }, places.from);
    assert.deepEqual((await drainJob(places)).losses, []);
    assert.deepEqual(
      (await readRaw(places.raw, 'listen_events')).map(({ offset }) => offset),
      [3, 4],
    );
  });

  it('is noticed after a crash, and is no loss once it is restored', async () => {
    await assert.rejects(drainJob(places, { around: losing('raw', crash) }), /killed/);
    await assert.rejects(drainJob(places), { exitCode: 3 });
    writeFiles({ [lost.place.slice(places.raw.length + 1)]: lost.content }, places.raw);
    assert.deepEqual((await drainJob(places)).losses, []);
    await assertExactlyOnce(places.raw, places.clean, 'listen_events', messages(3));
  });

  it('is made again by a rebuild if it is of clean, but not forgotten by one that fails', async () => {
    await assert.rejects(drainJob(places, { around: losing('clean') }), /Raw is whole, so drain --rebuild/);
    const failToRead = (call, proceed) => (call.method === 'read' ? crash() : proceed());
    await assert.rejects(drainJob(places, { isRebuild: true, around: failToRead }), /killed/);
    await assert.rejects(drainJob(places), { exitCode: 3 });
    await drainJob(places, { isRebuild: true });
    await drainJob(places);
    await assertExactlyOnce(places.raw, places.clean, 'listen_events', messages(3));
  });

  it('is no loss to a drain that was paused while a rebuild replaced its files', async () => {
    let isOvertaken = false;
    const around = async (call, proceed) => {
      if (call.method === 'move' && call.location === places.clean && !isOvertaken) {
        isOvertaken = true;
        writeFileSync(join(places.raw, '_sparkify/lock/00000002.json'), 'a claim that has lapsed');
        await drainJob(places, { isRebuild: true });
      }
      return proceed();
    };
    const report = await drainJob(places, { around, flags: { 'lock.expirySeconds': 600 } });
    assert.deepEqual([isOvertaken, report.losses], [true, []]);
    await assertExactlyOnce(places.raw, places.clean, 'listen_events', messages(3));
  });
});
