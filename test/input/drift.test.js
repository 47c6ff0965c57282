import assert from 'node:assert/strict';
import { readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { jsonLines, toJson } from '../support/files.js';
import { unpack, withRealData } from '../support/real-data.js';
import { NOON, play, plays, song } from '../support/records.js';
import { causesOf, readBytes } from './reading.js';

const readLogs = (records, options) => readBytes('a.json', jsonLines(records), options);
const without = (record, ...keys) => Object.fromEntries(Object.entries(record).filter(([key]) => !keys.includes(key)));

describe('drift in a whole file', () => {
  const renamed = (from, to) => plays(3).map((record) => ({ ...without(record, from), [to]: record[from] }));
  const hint = (field, key) => `; the unknown keys are "${key}", which --field ${field}=${key} can map`;
  const orNone = (field) => `; if no file has any, give --field ${field}=`;
  const OTHER_PAGE =
    'not_plays a.json: the page is not NextSong in 1 event that may be plays; --play-page names the pages that are';
  const CASES = {
    'a renamed user': [
      renamed('userId', 'uid'),
      `missing_field a.json: no play has userId${hint('userId', 'uid')}${orNone('userId')}`,
    ],
    'a renamed session': [
      renamed('sessionId', 'sid'),
      `missing_field a.json: no play has sessionId${hint('sessionId', 'sid')}${orNone('sessionId')}`,
    ],
    'an emptied user beside a new key': [
      [play({ userId: '', uid: 9 })],
      `missing_field a.json: no play has userId${hint('userId', 'uid')}${orNone('userId')}`,
    ],
    'a user and a song with names in another language': [
      renamed('userId', 'hörer').map((record) => ({ ...without(record, 'song'), 曲: record.song })),
      `missing_field a.json: no play has userId, song; the unknown keys are "hörer", "曲", which --field 'userId=hörer' --field 'song=曲' can map${orNone('userId')} --field song=; and if plays name their song by its id, give --field songId=KEY`,
    ],
    'a renamed user among few fields': [
      [without(play({ userId: null, wer: 8, trace: 'f4' }), 'firstName', 'lastName', 'gender')],
      /^missing_field a.json: no play has userId.* --field userId=wer /,
    ],
    'likes and no page': [
      ['Played', 'Liked', 'Played'].map((art, id) => play({ page: undefined, art, trace: `t${id}`, app: 'web' })),
      /^no_page a.json: 3 events .* though "art" may .* give --field page=art, and --play-page/,
    ],
    "renamed plays that have an envelope's key": [[{ log: { level: 'info' }, ts: NOON, track: 'A' }], /^not_events /],
    'no page, and other names for the song and the artist': [
      [{ ts: NOON, userId: 7, lied: 'A', wer: 'B' }],
      /^not_events a.json: 1 of 1 record .*"lied", "wer"/,
    ],
    'a dropped artist': [[without(play(), 'artist')], `missing_field a.json: no play has artist${orNone('artist')}`],
    'a renamed time': [
      renamed('ts', 'timestamp'),
      `mostly_rejected a.json: 3 of 3 records were rejected, the first because ts is missing${hint('ts', 'timestamp')}`,
    ],
    'bad plays among many other events': [
      [play({ ts: 'secret' }), ...Array(5).fill({ page: 'Home', ts: 1e12 })],
      'mostly_rejected a.json: 1 of 6 records was rejected, the first because ts is not a time in a known form and zone, such as ISO 8601',
    ],
    'a respelt page': [[...plays(3), play({ page: 'next_song' })], OTHER_PAGE],
    'a renamed page': [[play({ page: 'Play' })], OTHER_PAGE],
    'times in 1970': [
      [play(), play({ ts: 0 }), play({ ts: 636766272000000000 })],
      'early_time a.json: the time of 2 plays falls before 2000, so ts may be unset or not an epoch time; --field ts=KEY takes the time from another key',
    ],
    'objects that are not events': [
      [{ cells: [], 'a\nb': 'secret' }],
      'not_events a.json: 1 of 1 record cannot be told to be events; their keys are "cells", "a\\nb"; --field maps other keys to ours',
    ],
    'a few plays in an unknown envelope': [
      [...plays(3), { data: play() }],
      'not_events a.json: 1 of 4 records cannot be told to be events; their keys are "data"; --field maps other keys to ours',
    ],
  };
  for (const [name, [records, cause]] of Object.entries(CASES)) {
    it(`names a file with ${name}`, async () => {
      const causes = causesOf(await readLogs(records));
      if (typeof cause === 'string') assert.deepEqual(causes, [cause]);
      else assert.match(causes.join(), cause);
    });
  }

  it('names a file of songs whose title is renamed', async () => {
    const found = await readLogs([{ ...without(song(), 'title'), name: 'x' }], { kind: 'songs' });
    assert.deepEqual(causesOf(found), [
      `missing_field a.json: no song has title${hint('title', 'name')}${orNone('title')}`,
    ]);
  });

  it('names a file of songs without the key of an artist name, but not one where that is empty', async () => {
    const causes = async (record) => causesOf(await readLogs([record], { kind: 'songs' }));
    assert.deepEqual(await causes(without(song(), 'artist_name')), [
      `missing_field a.json: no song has artist_name${orNone('artist_name')}`,
    ]);
    assert.deepEqual(await causes(song({ artist_name: '' })), []);
  });

  const guest = play({ userId: '', firstName: null, lastName: null, gender: null, location: null, auth: 'Logged Out' });
  for (const [name, records] of Object.entries({
    'only guests': [guest],
    'only guests, with an extra key': [{ ...guest, requestId: 'f4' }],
    'only guests, whose nulls are left out': [without(guest, 'userId', 'firstName')],
    'only guests, who are said to be signed out': [without(guest, 'userId', 'firstName', 'lastName', 'gender')],
    'no page, and ids that all differ': plays(3).map((record, id) => ({ ...without(record, 'page'), trace: `t${id}` })),
    'no gender, and an extra key': [play({ gender: null, requestId: 'f4' })],
    'no plays': [{ page: 'Home', ts: 1e12, song: null }],
    'extra fields': [play({ experiment: 'b' })],
    'only the main fields': [{ page: 'NextSong', ts: 1e12, userId: 8, song: 'a', artist: 'b' }],
    'one play that lacks a field': [without(play(), 'song'), play()],
    'a heartbeat, and one reject': [...plays(3), { alive: true }, play({ ts: null })],
  })) {
    it(`says nothing of a file with ${name}`, async () => assert.deepEqual(causesOf(await readLogs(records)), []));
  }
});

describe('drift in one record among twenty ordinary plays', () => {
  const moved = (from, to) => ({ ...without(play(), from), [to]: play()[from] });
  const base64 = (bytes) => Buffer.from(bytes).toString('base64');
  const lacks = (field, key) =>
    new RegExp(`^missing_field a.json: some plays lack ${field}; .* which --field ${field}=${key} can map`);
  const OTHER_PAGE = /^not_plays a.json: the page is not NextSong in 1 event that may be plays; --play-page/;
  const ENCODED = /^not_events a.json: 1 of 21 records .* base64 or hex/;
  const CASES = {
    'a renamed user': [moved('userId', 'uid'), lacks('userId', 'uid')],
    'a user under an unusual name': [moved('userId', 'who'), lacks('userId', 'who')],
    'a user that is now an object': [play({ userId: undefined, user: { id: 9 } }), lacks('userId', 'user.id')],
    'an emptied user beside a new key': [play({ userId: null, accountId: 'a' }), lacks('userId', 'accountId')],
    'a renamed song': [moved('song', 'track'), lacks('song', 'track')],
    'an emptied song beside a new key': [play({ song: null, track: 'A' }), lacks('song', 'track')],
    'a user that has moved further in': [
      play({ userId: null, context: { user: { id: 9 } } }),
      lacks('userId', 'context.user.id'),
    ],
    'a user whose new id is text': [play({ userId: undefined, userUuid: 'f4-7a' }), lacks('userId', 'userUuid')],
    'a user whose id and names have all moved': [
      {
        ...without(play(), 'userId', 'firstName', 'lastName', 'gender'),
        u: { n: 9, a: 'Ada', b: 'Quinn', gender: 'F' },
      },
      /some plays lack userId, .* --field userId=u.n --field firstName=KEY --field lastName=KEY --field gender=u.gender/,
    ],
    'a renamed user without names': [
      { ...without(play(), 'userId', 'firstName', 'lastName', 'gender'), hörer: 9 },
      /some plays lack userId, .* --field 'userId=hörer'/,
    ],
    'a user who is now an object with one name': [
      { ...without(play(), 'userId', 'firstName', 'lastName', 'gender'), user: { id: 9, name: 'secret' } },
      /some plays lack userId, .* --field userId=user.id/,
    ],
    'a play page in another spelling, and no length': [play({ page: 'next_song', length: undefined }), OTHER_PAGE],
    'another page, and other names for the song and the artist': [
      { ...without(play(), 'song', 'artist'), page: 'Wiedergabe', lied: 'A', wer: 'B' },
      OTHER_PAGE,
    ],
    'a renamed level': [moved('level', 'plan'), lacks('level', 'plan')],
    'a renamed page key': [moved('page', 'screen'), lacks('page', 'screen')],
    'another page with a song': [play({ page: 'SongPlay' }), OTHER_PAGE],
    'a page with another action inside a word': [play({ page: 'CuratedPlaylistPlay' }), OTHER_PAGE],
    'another page, and the song further in': [
      { page: 'Song Played', ts: NOON, properties: { song: 'A', length: 9 } },
      OTHER_PAGE,
    ],
    "plays beside an envelope's list": [{ records: [], events: [play()] }, /--records-at events would read/],
    "a play beside an envelope's object": [{ log: { level: 'info' }, event: play() }, /^not_events .*"event"/],
    'a page for the end of a play': [play({ page: 'PlaybackCompleted' }), OTHER_PAGE],
    'plays in an event': [{ page: 'Player', userId: 7, batch: [play()] }, /--records-at batch would read/],
    'a page that is a number': [play({ page: 7 }), OTHER_PAGE],
    'another page and a renamed song': [{ ...moved('song', 'track'), page: 'track_played' }, OTHER_PAGE],
    "a logger's level": [play({ level: 'secret' }), /^unusual_value a.json: level is neither .* --field level=/],
    'a record in base64': [{ value: base64(toJson(play())) }, ENCODED],
    'gzip in base64, deep in an event': [
      { ts: 1, userId: 1, kinesis: { data: base64(gzipSync(toJson(play()))) } },
      ENCODED,
    ],
    'Avro in base64': [{ payload: base64(Object.values(play()).join('\x10')) }, ENCODED],
    'a record in hex': [{ value: Buffer.from(toJson(play())).toString('hex') }, ENCODED],
    'all keys renamed': [
      Object.fromEntries(Object.values(play({ page: 'secret' })).map((value, index) => [`f${index}`, value])),
      /^not_events a.json: 1 of 21 .*"f0", "f1"/,
    ],
    'a length, and other names for the song and the artist': [
      { ts: NOON, userId: 7, length: 9, lied: 'A', wer: 'B' },
      /^not_events a.json: 1 of 21 .*"lied", "wer"/,
    ],
    'a few keys, all renamed': [{ when: NOON, what: 'NextSong' }, /^not_events a.json: 1 of 21 .*"when", "what"/],
    ".NET's ticks": [play({ ts: 638448840000000000n }), /^early_time a.json: the time of 1 play/],
    'an hour written as digits': [play({ ts: 2018111512 }), /^unusual_value a.json: some plays lie over 8 years/],
    'a like with no page': [play({ page: undefined, event: 'Secret Liked' }), lacks('page', 'event')],
  };
  for (const [name, [record, expected]] of Object.entries(CASES)) {
    it(`is noticed for ${name}, wherever it lies, and no value is quoted`, async () => {
      for (const position of [0, 10, 20]) {
        const causes = causesOf(await readLogs(plays(20).toSpliced(position, 0, record))).join('\n');
        assert.match(causes, expected);
        assert.doesNotMatch(causes, /secret/i);
      }
    });
  }

  it('is noticed while other records have both the old key and the new', async () => {
    const found = await readLogs([play({ uid: 39 }), moved('userId', 'uid')]);
    assert.match(causesOf(found).join(), lacks('userId', 'uid'));
  });

  it('is noticed inside a mapped key, in input that is otherwise free of findings', async () => {
    const track = (event, properties) => ({
      type: 'track',
      messageId: 'm',
      event,
      userId: 7,
      timestamp: NOON,
      properties,
    });
    const fields = ['page=event', 'ts=timestamp', 'song=properties.song', 'artist=properties.artist'];
    const flags = { 'read.fields': fields, 'read.playPages': 'Song Played' };
    const causesWith = async (...others) => {
      const ordinary = ['Song Played', 'Song Liked'].map((event) => track(event, { song: 'A', artist: 'B' }));
      return causesOf(await readLogs([...ordinary, ...others], { flags })).join();
    };
    assert.equal(await causesWith(track('Sleep Timer', { song: 'A' })), '');
    assert.match(
      await causesWith(track('Song Played', { track: 'A', artist: 'B' })),
      lacks('song', 'properties.track'),
    );
    const started = track('Song Started', { song: 'A', length: 9 });
    assert.equal(await causesWith(started), '');
    assert.match(await causesWith(started, started), /^not_plays/);
  });

  it('is not claimed for a song with no year and an extra key', async () => {
    assert.deepEqual(causesOf(await readLogs([song({ year: null, genre: 'a' })], { kind: 'songs' })), []);
  });

  it('is noticed among songs', async () => {
    const found = await readLogs([song(), { ...without(song(), 'title'), name: 'x' }], { kind: 'songs' });
    assert.match(causesOf(found).join(), /some songs lack title; .* --field title=name/);
  });

  it('is mended by the settings that the findings name', async () => {
    const records = [moved('userId', 'uid'), play({ page: 'SongPlay' }), play({ level: 'info' })];
    records.push(...['Song Played', 'Song Liked'].map((event) => play({ page: undefined, event })));
    const flags = {
      'read.fields': ['userId=uid', 'level=', 'page=event'],
      'read.playPages': ['NextSong', 'songplay', 'Song Played'],
    };
    const found = await readLogs(records, { flags });
    assert.deepEqual([found.rows.map((row) => row.user_id), found.notPlays, found.findings], [[39, 39, 39, 39], 1, []]);
  });

  const guest = without(play(), 'userId', 'firstName', 'lastName', 'gender', 'location');
  for (const [name, others] of Object.entries({
    'a guest with no user keys': [guest],
    'guests with keys of their own': [{ ...without(guest, 'sessionId'), anonymousId: 71, advert: 'a', trialPlays: 3 }],
    "a guest's level": [{ ...guest, level: 'Guest' }],
    'a key that guests and users share': [{ ...guest, build: 7 }, play({ build: 7 })],
    'a new optional key': [play({ experiment: 'b' })],
    'likes and playlists with a song': Array(15)
      .fill(['Thumbs Up', 'Add to Playlist'].map((page) => play({ page, length: null })))
      .flat(),
    'other events with no page': Array(30).fill({ ts: NOON, userId: 7, step: 'a', trace: 'b' }),
    'a play with no page': [play({ page: undefined })],
    'results of a search': [{ page: 'Search', ts: NOON, results: [{ song: 'A', artist: 'B' }] }],
    "a shipper's copy of a record": [{ log: toJson(play()), parsed: play() }],
    'a long path and a long digest': [{ file: '/usr/local/lib'.repeat(6) }, { sha: 'a3f1'.repeat(32) }],
    'a request with a duration': [{ ts: NOON, userId: 7, duration: 12, url: '/a', verb: 'GET' }],
    'another gender': [play({ gender: 'X' })],
    'plays over many years': [2005, 2012].map((year) => play({ ts: Date.UTC(year, 0) })),
    "a server's own lines": [{ log: '/api/v1/Users/healthcheck' }, { message: 'a3f1c2d4e5b6a798'.repeat(4) }],
  })) {
    it(`is not claimed for ${name}`, async () =>
      assert.deepEqual(causesOf(await readLogs([...plays(20), ...others])), []));
  }
});

withRealData('the real logs', () => {
  for (const [set, folder, count] of [
    ['udacity', 'log_data', 30],
    ['eventsim', '.', 3],
  ]) {
    it(`of ${set} cause no finding, file by file or joined`, async () => {
      const root = join(await unpack(set), folder);
      const paths = readdirSync(root, { recursive: true }).map((name) => join(root, name));
      const contents = paths.filter((path) => statSync(path).isFile()).map((path) => readFileSync(path, 'utf8'));
      assert.equal(contents.length, count);
      for (const content of [...contents, contents.join('\n')])
        assert.deepEqual(causesOf(await readBytes('a.json', content)), []);
    });
  }
});
