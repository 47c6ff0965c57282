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
      more: fc.constantFrom(
        {},
        { song: 'Z' },
        { eventId: 'a' },
        { eventId: 'b' },
        { msPlayed: 5 },
        { ip: 'x' },
        { location: 'y' },
      ),
      place: fc.constantFrom({ sessionId: 1 }, { sessionId: 2 }, { sessionId: null, itemInSession: null }),
    });
    const toPlay = ({ place, more, ...rest }) => play({ ...rest, ...place, ...more });
    const log = fc.array(event.map(toPlay), { maxLength: 30, size: 'max' });
    const property = fc.asyncProperty(log, log, async (a, b) => {
      const files = { 'log_data/a.json': [...plays(9, NOON + 5000), ...a], 'log_data/b.json': b };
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

  for (const flags of [
    { 'read.fields': 'song=title' },
    { 'read.fields': 'sessionId=' },
    { 'read.omitFields': 'location' },
    { 'read.inputTimeZone': 'Asia/Tokyo' },
  ]) {
    it(`refuses to count the plays of a renamed log twice under ${Object.values(flags)}, until its old name is forgotten`, async () => {
      const log = [play(), hers(), play({ userId: '8' })].map((one) => ({
        ...one,
        title: 'T',
        ts: '2018-11-15 12:00:00',
      }));
      const nights = await startNights(ON_DISK, { ...SONGS, 'log_data/a.json': log });
      await nights.run();
      await nights.anonymize([7654321]);
      await nights.remove('log_data/a.json');
      await nights.write({ 'log_data/b.json': log });
      await assert.rejects(nights.run(flags), { exitCode: 3, message: /anonymized_copies failed.* from \S+a\.json/ });
      await nights.forget('log_data/a.json');
      assert.equal((await nights.run(flags)).tables.songplays.rows, 3);
    });
  }

  it('follows a change of time zone once the log is gone, and keeps a column of the song in a tag', async () => {
    const log = [play(), hers()].map((one) => ({ ...one, track: { id: 'T1' }, ts: '2018-11-15 12:00:00' }));
    const flags = { 'read.fields': 'songId=track.id', columns: 'songplays.track:string=track.id' };
    const nights = await startNights(ON_DISK, { ...SONGS, 'log_data/a.json': log }, flags);
    await nights.run();
    await nights.tag('closed');
    await nights.anonymize([7654321]);
    assert.deepEqual(await nights.tagged('closed'), await nights.tables());
    await nights.remove('log_data/a.json');
    await nights.run({ 'read.inputTimeZone': 'Asia/Tokyo' });
    const rows = (await nights.tables()).songplays.map(({ start_time, track }) => [start_time, track]);
    assert.deepEqual(rows, Array(2).fill([NOON - 9 * 3_600_000, 'T1']));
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
    assert.match(await sparkifyOk([...args, '--dry-run']), /Anonymizing 1 user would remove the person from 1 play/);
    assert.match(await sparkifyOk(args), /Anonymized 1 user: removed the person from 1 play/);
  });
});
