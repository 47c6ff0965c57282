import assert from 'node:assert/strict';
import fc from 'fast-check';
import { playRecord, songRecord } from '../support/arbitrary.js';
import { writeFiles } from '../support/files.js';
import { assertRepairsFromTables, startNights } from '../support/history.js';
import { ON_DISK } from '../support/places.js';
import { DAY_MS, NOON, play, song } from '../support/records.js';

const UNGUARDED = { overwrittenInput: 'replace', 'checks.onFailure': 'off', 'checks.accept': 'shrink' };
const TIDES = song().artist_name;

const matchesOf = async (nights) =>
  (await nights.tables()).songplays.map(({ song_id, artist_id, matched_by }) => [song_id, artist_id, matched_by]);

/** Plays a minute apart, each with its own changes. */
const playsWith = (...changes) => changes.map((change, index) => play({ ts: NOON + index * 60_000, ...change }));

describe('the join of plays to songs', () => {
  const other = song({ song_id: 'SO2', title: 'Low Water', artist_id: 'AR2', artist_name: 'Oak' });

  it('tries the id, a correction, the title and the artist, in that order', async () => {
    const folder = writeFiles({ 'm.csv': `song_title,artist_name,song_id\nLow Water,Oak,SO1\nLost,Oak,SO9\n` });
    const logs = playsWith(
      { songId: 'SO2', song: 'Low Water', artist: 'Oak' },
      { songId: 'SO9', song: 'Low Water', artist: 'Oak' },
      { songId: 'SO9' },
      { song: 'Lost', artist: 'Oak' },
      { song: 'Lost', artist: 'oak' },
    );
    const nights = await startNights(ON_DISK, { 'song_data/s.json': [song(), other], 'log_data/e.json': logs });
    const { plays } = await nights.run({ matches: `${folder}/m.csv` });
    assert.deepEqual(await matchesOf(nights), [
      ['SO2', 'AR2', 'id'],
      ['SO1', 'AR1', 'correction'],
      ['SO1', 'AR1', 'title'],
      [null, 'AR2', 'artist'],
      [null, null, null],
    ]);
    assert.deepEqual([plays.matched, plays.matchedBy], [3, { id: 1, correction: 1, title: 1, artist: 1 }]);
  });

  it('reads a nested id and the time played, and misses no title beside them', async () => {
    const logs = [
      { ts: NOON, userId: 1, track: { id: 'SO2' }, ms: 1500.6 },
      { ts: NOON + 1, userId: 1, track: { id: 42 }, ms: '0' },
    ];
    const songs = [other, song({ song_id: 42 })];
    const nights = await startNights(ON_DISK, { 'song_data/s.json': songs, 'log_data/e.json': logs });
    const { findings } = await nights.run({ 'read.fields': ['songId=track.id', 'msPlayed=ms'] });
    const { songplays } = await nights.tables();
    assert.deepEqual(
      songplays.map(({ song_id, ms_played }) => [song_id, ms_played]),
      [
        ['SO2', 1501],
        ['42', 0],
      ],
    );
    assert.deepEqual(findings.first, []);
  });

  it("keeps a play's songId and a song's song_id apart in --field", async () => {
    const { song_id: key, ...rest } = song();
    const files = { 'song_data/s.json': [{ ...rest, key }], 'log_data/e.json': [play({ song: 'x', track: key })] };
    const nights = await startNights(ON_DISK, files);
    await nights.run({ 'read.fields': 'song_id=key' });
    await nights.run({ 'read.fields': 'songId=track' });
    assert.deepEqual(await matchesOf(nights), [['SO1', 'AR1', 'id']]);
    await nights.run({ 'read.fields': 'songId=' });
    assert.deepEqual(await matchesOf(nights), [[null, 'AR1', 'artist']]);
  });

  it('takes a declared ms_played for the built-in column', async () => {
    const nights = await startNights(ON_DISK, { 'log_data/e.json': playsWith({ msPlayed: 5 }, { heard: { ms: 7 } }) });
    for (const [path, values] of [
      ['ms_played', [5, null]],
      ['heard.ms', [5, 7]],
      ['itemInSession', [3, 3]],
    ]) {
      await nights.run({ columns: `songplays.ms_played:int64=${path}` });
      assert.deepEqual(
        (await nights.tables()).songplays.map(({ ms_played }) => ms_played),
        values,
      );
    }
  });

  it('keeps a play whose id or time played does not fit, and says so', async () => {
    const logs = playsWith({ msPlayed: -1 }, { track: { id: 'SO1' } });
    const nights = await startNights(ON_DISK, { 'log_data/e.json': logs }, { events: true });
    const { warnings } = await nights.run({ 'read.fields': 'songId=track' });
    assert.match(warnings.join(), /--field songId=track\.KEY takes .* msPlayed that is not a number of 0 or more/);
    const { events } = await nights.tables();
    assert.deepEqual(
      events.map(({ song_id, ms_played, extra }) => [song_id, ms_played, extra]),
      [
        [null, null, '{"msPlayed":-1}'],
        [null, null, '{"track":{"id":"SO1"}}'],
      ],
    );
  });

  it('takes the id 42.0 for 42', async () => {
    const log = `{"ts":${NOON},"songId":42.0}\n{"ts":${NOON + 1},"song_id":42.0}\n`;
    const nights = await startNights(ON_DISK, { 'song_data/s.json': [song({ song_id: 42 })], 'log_data/e.json': log });
    assert.equal((await nights.run()).plays.matchedBy.id, 2);
  });

  it('takes no event without a page for a play by its id, where plays have pages', async () => {
    const logs = [
      { ts: NOON, userId: 1, event: 'Played', songId: 'SO1' },
      { ts: NOON + 1, userId: 1, songId: 'SO1' },
    ];
    const nights = await startNights(ON_DISK, { 'log_data/e.json': logs });
    const { records } = await nights.run({ 'read.fields': 'page=event', 'read.playPages': 'Played' });
    assert.deepEqual([records.used, records.notPlays], [1, 1]);
  });

  it('advises no key with milliseconds for the length', async () => {
    const logs = playsWith({}, { song: undefined, artist: undefined, length: undefined, track: 'SO1', heard: 201_500 });
    const { warnings } = await (await startNights(ON_DISK, { 'log_data/e.json': logs })).run();
    assert.match(warnings.join(), /--field msPlayed=heard can map; and .* give --field songId=KEY/);
  });

  it("restores each play's own id and time from the tables, whatever the input calls them", async () => {
    const logs = ['SO1', 'SO2', undefined].map((id, index) => ({
      ts: NOON + index,
      userId: 1,
      id,
      song: 'x',
      length: 9000,
      secs: 2,
    }));
    const flags = { 'read.fields': ['songId=id', 'msPlayed=length', 'length=secs'], columns: 'users.last:string=id' };
    const files = { 'song_data/s.json': [song(), other], 'log_data/e.json': [...logs, { ...logs[0], ts: NOON + 9 }] };
    const nights = await startNights(ON_DISK, files, flags);
    await nights.run();
    await assertRepairsFromTables(nights, Object.keys(files));
  });

  it('follows late songs, also for logs that have expired', async () => {
    const logs = playsWith({ songId: 'SO3' }, { song: 'Lost', artist: 'Oak' });
    const nights = await startNights(ON_DISK, { 'song_data/s.json': [song()], 'log_data/e.json': logs });
    await nights.run();
    await nights.remove('log_data/e.json');
    await nights.write({ 'song_data/2.json': [other] });
    await nights.run();
    assert.deepEqual(await matchesOf(nights), [
      ['SO1', 'AR1', 'title'],
      [null, 'AR2', 'artist'],
    ]);
    await nights.write({ 'song_data/3.json': [{ ...other, song_id: 'SO3', artist_id: 'AR3' }] });
    await nights.run();
    assert.deepEqual(await matchesOf(nights), [
      ['SO3', 'AR3', 'id'],
      [null, null, null],
    ]);
  });

  it("builds no month again for a new song that leaves its artist's plays as they are", async () => {
    const songs = Array.from({ length: 3000 }, (_, index) =>
      song({ song_id: `S${index}`, artist_id: `A${index}`, artist_name: `N${index % 2999}` }),
    );
    const logs = playsWith(
      { artist: 'N0' },
      { artist: 'N1', ts: NOON + 40 * DAY_MS },
      { artist: TIDES, ts: NOON + 80 * DAY_MS },
    );
    const job = { 'plan.partitionRows': 4000, 'parquet.songPartitions': 'year' };
    const nights = await startNights(ON_DISK, { 'song_data/s.json': songs, 'log_data/e.json': logs }, job);
    await nights.run();
    const added = Array.from({ length: 12 }, (_, index) => ({
      ...songs[index % 2],
      song_id: `T${index}`,
      title: 'New',
    }));
    await nights.write({ 'song_data/new.json': added });
    const reduced = [];
    const around = (call, proceed) => {
      if (call.method === 'putFresh' && call.key.includes('/tasks/reduce-'))
        reduced.push(...JSON.parse(call.args[1]).units.map(({ unit }) => unit.kind));
      return proceed();
    };
    await nights.run({}, { around });
    assert.deepEqual(new Set(reduced), new Set(['artists', 'songs']));
    await nights.assertHolds([...songs, ...added], logs);
  });

  for (const partitionRows of [4, 500_000]) {
    it(`gives night by night what a full rebuild gives, with ${partitionRows} rows in a partition`, () => {
      const file = fc.nat(2);
      const correction = fc.tuple(
        fc.constantFrom('Caf\u00e9', '311'),
        fc.constantFrom('AC/DC', ''),
        fc.constantFrom('S1', 'S2', 'S9'),
      );
      const night = fc.oneof(
        { arbitrary: fc.record({ file, songs: fc.array(songRecord, { minLength: 1, maxLength: 3 }) }), weight: 3 },
        fc.record({ matches: fc.uniqueArray(correction, { selector: ([title, artist]) => title + artist }) }),
      );
      const history = fc.array(night, { minLength: 8, maxLength: 8 });
      const property = fc.asyncProperty(
        fc.array(playRecord, { minLength: 12, maxLength: 20 }),
        history,
        async (logs, history) => {
          const nights = await startNights(
            ON_DISK,
            { 'log_data/e.json': logs },
            { ...UNGUARDED, 'plan.partitionRows': partitionRows },
          );
          const folder = writeFiles({});
          const state = { files: [], matches: [] };
          for (const { file, songs, matches = state.matches } of history) {
            if (songs) await nights.write({ [`song_data/${file}.json`]: (state.files[file] = songs) });
            state.matches = matches;
            writeFiles({ 'm.csv': ['song_title,artist_name,song_id', ...matches].join('\n') }, folder);
            await nights.run({ matches: `${folder}/m.csv` });
            await nights.assertHolds(state.files.flat(), logs, { matches });
          }
        },
      );
      return fc.assert(property, { numRuns: 5, endOnFailure: true });
    });
  }
});
