// Untidy input, each with what a run must make of it. Without `exit` or `rejects`, that is the lake of TIDY.
import { gzipSync } from 'node:zlib';
import { jsonLines } from '../support/files.js';
import { play, plays, song } from '../support/records.js';
import { tar, zip } from './archives.js';
import { ENCODINGS, LAYOUTS } from './forms.js';

const [SONGS, PLAYS] = [[song(), song({ song_id: 'SO2', title: '311', artist_latitude: null })], plays(3)];
const songs = { 'song_data/songs.json': SONGS };
export const TIDY = { ...songs, 'log_data/events.json': PLAYS };

const logs = (content, name = 'events.json') => ({ ...songs, [`log_data/${name}`]: content });
const reworded = (change) => logs(PLAYS.map((record) => ({ ...record, ...change(record) })));
const renamed = (rename) =>
  logs(PLAYS.map((record) => Object.fromEntries(Object.entries(record).map(([key, value]) => [rename(key), value]))));
const withLine = (line) =>
  logs(
    Buffer.concat(
      [jsonLines(PLAYS.slice(0, 1)), line, '\n', jsonLines(PLAYS.slice(1))].map((part) => Buffer.from(part)),
    ),
  );
const onLine2 = (reason) => [['events.json', 2, reason]];
const TOO_LARGE = JSON.stringify(play({ song: 'x'.repeat(2 ** 20) }));
const TOO_DEEP = '{"a":'.repeat(9999);
const CUT_OFF = gzipSync(jsonLines(plays(500, 1e12))).subarray(0, -200);
/** A message that names the file, the check and its flag, in any order. */
const refusalOf = (file, check = 'unreadable', flag = '--allow-unreadable') =>
  new RegExp(`^(?=.*${file})(?=.*(?<!-)${check})(?=.*${flag})`, 's');
const rawRow = (record, offset) => `0,${offset},,utf8,"${JSON.stringify(record).replaceAll('"', '""')}\n"\r\n`;
const flipped = await zip({ 'a.json': jsonLines(PLAYS) }, { compress: false });
flipped[flipped.indexOf('Harbour')] ^= 1;

export const FIXTURES = {
  ...Object.fromEntries(Object.entries(LAYOUTS).map(([name, layout]) => [name, { files: logs(layout(PLAYS)) }])),
  ...Object.fromEntries(
    Object.entries(ENCODINGS).map(([name, encode]) => [name, { files: logs(encode(jsonLines(PLAYS))) }]),
  ),
  'a gzipped UTF-16 array': { files: logs(gzipSync(ENCODINGS['UTF-16BE'](JSON.stringify(PLAYS))), 'events.JSON.GZ') },
  'other extensions, or none': {
    files: {
      ...songs,
      'log_data/a.JSONL': [PLAYS[0]],
      'log_data/b.ndjson': [PLAYS[1]],
      'log_data/part.0001': [PLAYS[2]],
    },
  },
  'gzip with no other extension': { files: logs(gzipSync(jsonLines(PLAYS)), 'events.gz') },
  'folders with a hyphen and capitals': { files: { 'Song-Data/A/B/s.json': SONGS, 'LOG-DATA/2018/11/e.json': PLAYS } },
  'folders further down': {
    files: {
      'export/song_data/s.json': SONGS,
      'export/log_data/e.json': PLAYS,
      '_old/log_data/e.json': plays(1, 1e12),
    },
  },
  'zip files': {
    files: {
      'song_data.zip': await zip({ 'song_data/s.json': jsonLines(SONGS), '__MACOSX/._s.json': 'junk' }),
      'log-data.zip': await zip({
        'a.json.gz': gzipSync(jsonLines(PLAYS.slice(1))),
        'b.json': jsonLines(PLAYS.slice(0, 1)),
        'read.me': 'x',
      }),
    },
    skipped: 2,
  },
  'one zip that holds both folders': {
    files: { 'data.zip': await zip({ './song_data/s.json': jsonLines(SONGS), './log_data/e.json': jsonLines(PLAYS) }) },
  },
  'folders at different depths, and a tar': {
    files: { ...songs, '2018/log_data.tar.gz': gzipSync(await tar({ './_dt=1/e.log': jsonLines(PLAYS) })) },
  },
  'a zip that is named as the input': {
    files: { 'd.zip': await zip({ 'song_data/s.json': jsonLines(SONGS), 'log_data/e.json': jsonLines(PLAYS) }) },
    locations: (input) => ({ input: `${input}/d.zip` }),
  },
  'patterns, repeated locations and exclusions': {
    files: {
      ...songs,
      'a/1/e.json': PLAYS.slice(1),
      'a/2/e.json': plays(1, 1e12),
      'a/e.json': plays(1, 1e12),
      'b.log': [PLAYS[0]],
    },
    locations: (input) => ({
      songs: `${input}/song?data/*.json`,
      logs: [`${input}/a/*/*.json`, `${input}/b.log`],
      exclude: `${input}/a/2`,
    }),
    skipped: 1,
  },
  'a name that says nothing': { files: logs(gzipSync(jsonLines(PLAYS)), 'E2.2018-11-15.f63cf97b.gz') },
  'files that are not input': {
    files: {
      ...TIDY,
      'log_data/.ipynb_checkpoints/e.json': plays(1, 1e12),
      'log_data/_SUCCESS': 'x',
      'log_data/empty.json': '',
      'log_data/notes.txt': 'Ask Ada',
      'log_data/README': '[draft] logs',
      'log_data/other.csv': 'a,b\n1,2\n',
      'log_data/events.json~': plays(1, 1e12),
    },
    skipped: 7,
  },
  'field names in capitals': { files: renamed((key) => key.toUpperCase()) },
  'field names in snake_case': {
    files: renamed((key) => key.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`)),
  },
  'extra fields': { files: reworded(() => ({ extra: { page: 'Home', list: [{ ts: 1 }] }, ['__proto__']: 1 })) },
  'page, level and gender in another case': {
    files: reworded(() => ({ page: ' nextsong ', level: 'FREE ', gender: ' f' })),
  },
  'numbers as text': {
    files: reworded(({ ts }) => ({ ts: `${ts}`, userId: '39.0', sessionId: '77', length: '201.5' })),
  },
  'text as a number, and a bare NaN': {
    files: { ...TIDY, 'song_data/songs.json': jsonLines(SONGS).replace('"311"', '311').replace('null', 'NaN') },
  },
  'ts in seconds': { files: reworded(({ ts }) => ({ ts: ts / 1000 })) },
  'ts in microseconds': { files: reworded(({ ts }) => ({ ts: ts * 1000 })) },
  'ts in nanoseconds': { files: reworded(({ ts }) => ({ ts: BigInt(ts) * 1_000_000n + 999_999n })) },
  'ts in ISO 8601 without an offset': {
    files: reworded(({ ts }) => ({ ts: new Date(ts).toISOString().slice(0, -1) })),
  },
  "eventsim's Kafka form": {
    files: reworded(() => ({
      page: undefined,
      userId: 39,
      length: undefined,
      duration: 201.5,
      location: undefined,
      city: 'Portland',
      state: 'ME',
    })),
  },
  'raw CSV': {
    files: logs(
      `partition,offset,broker_time,encoding,value\r\n${PLAYS.map(rawRow).join('')}0,3,,null,\r\n0,4,,base64,/w==\r\n`,
      'p.csv',
    ),
    rejects: [['p.csv', 9, 'invalid_encoding']],
  },
  'a legacy encoding, when named': {
    files: {
      'song_data/songs.json': ENCODINGS['UTF-8 with a BOM'](jsonLines(SONGS)),
      'log_data/events.json': Buffer.from(jsonLines(PLAYS), 'latin1'),
    },
    flags: { 'read.legacyEncoding': 'windows-1252' },
  },
  'bytes that are not UTF-8': {
    files: withLine(Buffer.from(JSON.stringify(play()), 'latin1')),
    rejects: onLine2('invalid_encoding'),
  },
  'a broken line': { files: withLine('{"page":"NextSong",'), rejects: onLine2('broken_json') },
  'a value of the wrong type': {
    files: withLine(JSON.stringify(play({ userId: 'ada' }))),
    rejects: onLine2('bad_value'),
  },
  'a play with no time': { files: withLine(JSON.stringify(play({ ts: null }))), rejects: onLine2('missing_value') },
  'a record over 1 MiB': {
    files: withLine(TOO_LARGE),
    rejects: onLine2('too_large'),
    texts: [Buffer.from(TOO_LARGE).toString('utf8', 0, 2 ** 20)],
  },
  'a record nested too deep': { files: withLine(TOO_DEEP), rejects: onLine2('too_deep'), texts: [TOO_DEEP] },
  'songs that lack an id, or have one too long for a folder': {
    files: {
      ...TIDY,
      'song_data/t.json': [song({ song_id: '' }), song({ artist_id: null }), song({ artist_id: '/'.repeat(82) })],
    },
    rejects: [
      ['t.json', 1, 'missing_value'],
      ['t.json', 2, 'missing_value'],
      ['t.json', 3, 'bad_value'],
    ],
  },
  'a cut-off gzip': {
    files: { ...TIDY, 'log_data/cut.json.gz': CUT_OFF },
    exit: refusalOf('cut.json.gz'),
  },
  'a cut-off gzip of another name': { files: { ...TIDY, 'log_data/b.log.gz': CUT_OFF }, exit: refusalOf('b.log.gz') },
  'a log of NULs': { files: { ...TIDY, 'log_data/b.log': Buffer.alloc(99) }, exit: refusalOf('b.log') },
  'UTF-16 without a byte-order mark': {
    files: { ...TIDY, 'log_data/b.log': Buffer.from(jsonLines(PLAYS), 'utf16le') },
    exit: refusalOf('b.log: it is UTF-16 without a byte-order mark'),
  },
  'an HTML page': { files: { ...TIDY, 'log_data/page.html': '<html>' }, skipped: 1 },
  'an HTML page in the place of a log': { files: { ...TIDY, 'log_data/b.json': '<html>' }, exit: refusalOf('b.json') },
  'a damaged zip': { files: { ...TIDY, 'log_data.zip': flipped }, exit: refusalOf('log_data.zip!/a.json') },
  'a log that is mostly junk': {
    files: { ...TIDY, 'log_data/b.log': 'timed out\n'.repeat(200) + jsonLines(PLAYS) },
    flags: { maxRejectRatio: 0.01 },
    exit: refusalOf('b.log', 'rejects', '--max-reject-ratio'),
  },
  'unreadable files, when allowed': {
    files: {
      ...TIDY,
      'log_data/cut.gz': CUT_OFF.subarray(0, 30),
      'log_data/b.log': Buffer.alloc(99),
      'log_data/x.zip': flipped.subarray(0, -5),
    },
    flags: { 'read.allowUnreadable': true },
    unreadable: 3,
  },
  'no log folder': { files: songs, exit: /Found no log_data folder/ },
  'no input files': {
    files: logs('x', 'notes.tmp'),
    exit: /Found no input files in .*log_data \(1 other file skipped\)/,
  },
  'no plays': { files: logs([play({ page: 'Home' })]), exit: /Found no plays in .*log_data \(1 event read/ },
};
