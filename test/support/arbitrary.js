// Records drawn from very few values, so that ties, duplicates and matches are common.
import fc from 'fast-check';
import { DAY_MS } from './records.js';

const of = fc.constantFrom;
const NEW_YEAR = Date.UTC(2021, 0, 1);
// U+FF5E sorts before an emoji in UTF-8, and after it in UTF-16.
const names = of('Ann', 'ann', '～', '😀', '', null);
// The first two are one title in NFC.
const titles = of('Caf\u00e9', 'Cafe\u0301', 'Two }\n{ "x"', '311', '', null);
const artistNames = of('AC/DC', '～', '😀', null);
const durations = of(100, 101.5, 103, null);

export const songRecord = fc.record({
  song_id: of('S1', 'S2', 'S3', 'S4', 'S～', 'S😀'),
  artist_id: of('A1', 'A2', 'A/3'),
  title: titles,
  artist_name: artistNames,
  year: of(0, 1999, 2005, null),
  duration: durations,
  artist_location: names,
  artist_latitude: of(-1.5, 40, null),
  artist_longitude: of(2.25, null),
});

export const playRecord = fc.record({
  page: fc.constant('NextSong'),
  ts: of(NEW_YEAR - 1, NEW_YEAR, NEW_YEAR + 1, NEW_YEAR - 3 * DAY_MS, NEW_YEAR + 3 * DAY_MS, NEW_YEAR + 40 * DAY_MS),
  userId: of('1', 2, '', 2n ** 53n, 2n ** 53n + 1n, String(2n ** 63n - 1n), -(2n ** 63n)),
  sessionId: of(1, 2, 2n ** 60n + 1n, 2n ** 60n + 2n, null),
  itemInSession: of(0, 1, null),
  level: of('free', 'paid', null),
  song: titles,
  artist: artistNames,
  length: durations,
  songId: of(undefined, undefined, undefined, 'S1', 'S😀', 'S9'),
  msPlayed: of(undefined, undefined, 0, 9000),
  location: of('Here, CA', null),
  userAgent: of('"UA"', ''),
  firstName: names,
  lastName: names,
  gender: of('F', 'M', null),
});

export const eventRecord = fc
  .tuple(playRecord, of('NextSong', 'NextSong', 'NextSong', 'Home', '', undefined))
  .map(([play, page]) => ({ ...play, page }));

/** Fields that no built-in column of the five tables takes. */
export const withOtherFields = (record) =>
  fc
    .tuple(
      record,
      fc.record({
        ua: of(undefined, 'Other UA'),
        ip: of(undefined, '10.0.0.1', '10.0.0.2'),
        exp: of(undefined, { arm: 'a', on: true }, { arm: 2, on: false }, { arm: 1.5, on: 'maybe' }),
        auth: of(undefined, 'Guest', 'Logged In'),
        status: of(undefined, 200, 'teapot'),
      }),
    )
    .map(([known, others]) => ({ ...known, ...others }));

/** Some of the records, delivered a second time. */
export const withRepeats = (records) => records.chain((all) => fc.subarray(all).map((again) => [...all, ...again]));
