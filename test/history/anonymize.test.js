import assert from 'node:assert/strict';
import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { jsonLines } from '../support/files.js';
import { assertRepairsFromTables, filesThatMention, startNights } from '../support/history.js';
import { naiveLake } from '../support/naive.js';
import { ON_DISK } from '../support/places.js';
import { assertRefused, sparkifyOk } from '../support/process.js';
import { NOON, play, plays, song } from '../support/records.js';

const SONGS = { 'song_data/s.json': [song()] };
const TRACES = /7654321|Evelyn|Her Town|her-agent|her-ip|555666/;
const PERSON = { firstName: 'Evelyn', location: 'Her Town', userAgent: 'her-agent', ip: 'her-ip', sessionId: 555666 };
const hers = (changes) => play({ userId: '7654321', ...PERSON, msPlayed: 9000, ts: NOON + 1, ...changes });
const anonymous = ({ ts, page, level, song, artist, length, msPlayed }) => ({
  ts,
  page,
  level,
  song,
  artist,
  length,
  msPlayed,
});

const listPlays = ({ songplays }) =>
  songplays.map((row) => `${row.start_time} ${row.song_title} ${row.song_id} ${row.level} ${row.ms_played}`).sort();

describe('erase --anonymize', () => {
  it('keeps the plays and removes all else, in the tables, in a tag, and when the log is read again', async () => {
    const herPlays = [hers(), hers({ ts: NOON + 2, level: 'paid', song: 'Other' })];
    const log = [...plays(3), ...herPlays, hers({ ts: NOON + 3, page: 'Home' }), hers({ ts: 'Evelyn' })];
    const nights = await startNights(
      ON_DISK,
      { ...SONGS, 'log_data/a.json': log },
      { events: true, maxRejectRatio: 1 },
    );
    await nights.run();
    await nights.tag('closed');
    const { anonymizedPlays, removed, storedEvents } = await nights.anonymize([7654321]);
    assert.deepEqual([anonymizedPlays, removed, storedEvents], [2, { songplays: 0, users: 1, events: 1 }, 2]);
    const expected = naiveLake([song()], [...plays(3), ...herPlays.map(anonymous)], { events: true });
    const steps = [
      () => undefined,
      () => nights.run({ full: true }),
      () =>
        nights
          .write({ 'log_data/a.json.gz': gzipSync(jsonLines(log)) })
          .then(() => nights.remove('log_data/a.json'))
          .then(() => nights.run()),
      () => nights.run({ 'read.omitFields': 'ip' }),
      () => nights.erase([7654321]).then(() => nights.run({ full: true })),
    ];
    for (const step of steps) {
      await step();
      assert.deepEqual([await nights.tables(), await nights.tagged('closed')], [expected, expected], String(step));
      assert.deepEqual(await filesThatMention(nights.job.output, TRACES), []);
    }
    assert.deepEqual(await nights.export(7654321), []);
    await assertRepairsFromTables(nights, ['log_data/a.json.gz']);
    await nights.write({ 'log_data/back.json': log });
    await nights.run({ 'checks.accept': 'restored_rows' });
    assert.deepEqual(await nights.tables(), expected);
  });

  it('counts each play as often as before, however alike they come to look', async () => {
    const event = fc.record({
      userId: fc.constantFrom('1', '2', '3', ''),
      ts: fc.constantFrom(NOON, NOON + 1000),
      place: fc.constantFrom({ sessionId: 1 }, { sessionId: 2 }, { sessionId: null, itemInSession: null }),
    });
    // Events that differ only in their ids are told apart within a file.
    const withIds = fc.array(fc.tuple(event, fc.constantFrom(undefined, 'a', 'b')), { maxLength: 8 });
    const toPlay = ({ place, ...rest }, eventId) => play({ ...rest, ...place, eventId });
    const logs = fc.tuple(fc.array(event, { maxLength: 8 }), fc.array(event, { maxLength: 8 }), withIds);
    const property = fc.asyncProperty(logs, async ([a, b, c]) => {
      const files = {
        'log_data/a.json': [...plays(9, NOON + 5000), ...a.map((one) => toPlay(one))],
        'log_data/b.json': b.map((one) => toPlay(one)),
        'log_data/c.json': c.map(([one, id]) => toPlay({ ...one, ts: one.ts + 2000 }, id)),
      };
      const nights = await startNights(ON_DISK, { ...SONGS, ...files }, { 'checks.severity': 'near_repeats=off' });
      await nights.run();
      const before = listPlays(await nights.tables());
      for (const id of [1, 2]) await nights.anonymize([id]);
      assert.deepEqual(listPlays(await nights.tables()), before);
      await nights.remove(...Object.keys(files));
      await nights.write(
        Object.fromEntries(Object.entries(files).map(([name, log]) => [`${name}l`, log.toReversed()])),
      );
      await nights.run({ idType: 'string' });
      assert.deepEqual(listPlays(await nights.tables()), before);
    });
    await fc.assert(property, { numRuns: 15 });
  });

  it("keeps the input's own keys, so that a later setting reads a play whose log is gone", async () => {
    const nested = ({ song, userId, ts, ...rest }) => ({
      ...rest,
      song: 'SO1',
      at: ts,
      more: { song, uid: userId, ip: rest.ip },
    });
    const fields = ['songId=song', 'song=more.song', 'userId=more.uid', 'ts=at'];
    const log = [...plays(3), hers({ song: 'Title' })].map(nested);
    const flags = { 'read.fields': fields, columns: 'songplays.ip:string=more.ip', events: true };
    const nights = await startNights(ON_DISK, { ...SONGS, 'log_data/a.json': log }, flags);
    await nights.run();
    const before = listPlays(await nights.tables());
    await nights.anonymize([7654321], { isDeferred: true });
    await nights.remove('log_data/a.json');
    await nights.run({ columns: 'songplays.uid:string=more.uid' });
    assert.deepEqual(listPlays(await nights.tables()), before);
    assert.deepEqual(await filesThatMention(nights.job.output, TRACES), []);
  });

  it("does not bring an excluded user's plays into the tables, and keeps them in a tag", async () => {
    const nights = await startNights(ON_DISK, { ...SONGS, 'log_data/a.json': [...plays(3), hers()] });
    await nights.run();
    await nights.tag('closed');
    await nights.run({ excludeUsers: '7654321' });
    await nights.anonymize([7654321]);
    await nights.run({ full: true });
    await nights.assertHolds([song()], plays(3));
    assert.deepEqual(await nights.tagged('closed'), naiveLake([song()], [...plays(3), anonymous(hers())]));
    assert.deepEqual(await filesThatMention(nights.job.output, TRACES), []);
  });

  it('brings no erased user back, and gives way to an erasure while it waits', async () => {
    const log = [...plays(3), hers(), hers({ userId: '2' })];
    const nights = await startNights(ON_DISK, { ...SONGS, 'log_data/a.json': log });
    await nights.run();
    await nights.erase([7654321]);
    await nights.anonymize([7654321, 2], { isDeferred: true });
    await nights.erase([2]);
    await nights.run({ full: true });
    await nights.assertHolds([song()], plays(3));
  });

  it('reaches a refused night, and the plays of later logs', async () => {
    const nights = await startNights(ON_DISK, {
      ...SONGS,
      'log_data/a.json': [...plays(3), hers(), ...Array(9).fill({ song: 'x' })],
    });
    await assert.rejects(nights.run(), { exitCode: 3 });
    await nights.remove('log_data/a.json');
    await nights.anonymize([7654321]);
    await nights.write({ 'log_data/b.json': [hers({ ts: NOON + 9 })] });
    await nights.run({ maxRejectRatio: 1, 'checks.accept': 'rejects' });
    await nights.assertHolds([song()], [...plays(3), anonymous(hers()), anonymous(hers({ ts: NOON + 9 }))]);
    assert.deepEqual(await filesThatMention(nights.job.output, TRACES), []);
  });

  it('says what it does, and refuses a drain', async () => {
    const nights = await startNights(ON_DISK, { ...SONGS, 'log_data/a.json': [...plays(3), hers()] });
    await nights.run();
    const args = ['erase', '--lake', nights.job.output, '--user', '7654321', '--anonymize'];
    await assertRefused([...args, '--raw', 'raw', '--clean', 'clean'], 2, /--anonymize is for a lake/);
    assert.match(
      await sparkifyOk([...args, '--dry-run']),
      /Anonymizing 1 user would remove 0 plays and 1 row of users/,
    );
    assert.match(await sparkifyOk(args), /Anonymized 1 user[^]*stay without their user: 1\./);
  });
});
