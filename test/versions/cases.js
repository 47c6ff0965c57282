// The inputs of the golden tests. To change one, give it a new name, as a recorded case must not change.
import { join } from 'node:path';
import { FIXTURES } from '../input/fixtures.js';
import { writeFiles } from '../support/files.js';
import { ROOT } from '../support/process.js';
import { DAY_MS, NOON, play, song } from '../support/records.js';

/** It meets each rule by which a table is built: repeats, ties, guests, near matches and the turn of a year. */
const AWKWARD = {
  'song_data/a.json': [
    song({ genre: 'folk' }),
    song({ year: 1999, title: 'An older record of SO1' }),
    song({ song_id: 'SO0', duration: 260, artist_location: '' }),
    song({ song_id: 'SO2', artist_id: 'AR2', year: 0, artist_latitude: null }),
    song({ song_id: 'SO3', artist_id: 'AR/3', artist_name: 'BjÃ¶rk', title: 'JÃ³ga', year: null }),
  ],
  'log_data/a.json': [
    play({ auth: 'Logged In', method: 'PUT', status: 200, registration: 1540919166796, exp: { arm: 'b' } }),
    play({ auth: 'Guest' }),
    play({ userId: '' }),
    play({ userId: 2n ** 53n + 1n, length: 259 }),
    play({ level: 'paid', itemInSession: 4, length: null }),
    play({ level: 'paid', sessionId: 76, lastName: 'Older' }),
    play({ ts: NOON + 1, page: 'Home', song: null, artist: null, status: 'teapot', ip: '192.0.2.1' }),
    play({ ts: null, page: 'Logout' }),
    play({ ts: NOON + DAY_MS, userId: 7, artist: 'Björk', song: 'Jóga', gender: 'm' }),
    play({ ts: Date.UTC(2018, 11, 31, 23, 59, 59, 999), userId: 8, song: 'harbour light' }),
    play({ ts: Date.UTC(2021, 0, 3), userId: 8, firstName: '', location: null, city: 'Cork' }),
  ],
  'log_data/copy.json': [play()],
};

const WHOLE_RECORDS = { missingInput: 'keep', events: true };
const COLUMNS = ['songplays.arm:string=exp.arm', 'events.ip:string=ip', 'songs.genre:string=genre'];

/** By name: the flags of a run, but for its output. These build every table. */
export const TABLE_CASES = {
  'the sample': () => ({ input: join(ROOT, 'data'), ...WHOLE_RECORDS }),
  'awkward records': () => ({ input: writeFiles(AWKWARD), events: true }),
  'awkward records, with columns and repaired text': () => ({
    input: writeFiles(AWKWARD),
    ...WHOLE_RECORDS,
    columns: COLUMNS,
    repairText: true,
    'read.fields': 'firstName=auth',
    'read.omitFields': 'method',
  }),
};

const readable = Object.entries(FIXTURES).filter(([, { exit, locations }]) => !exit && !locations);

/** These try the readers. */
export const INPUT_CASES = {
  'awkward records, with only the plays stored': () => ({ input: writeFiles(AWKWARD) }),
  ...Object.fromEntries(
    readable.map(([name, { files, flags }]) => [
      name,
      () => ({ input: writeFiles(files), missingInput: 'keep', ...flags }),
    ]),
  ),
};
