// The logs of a random history. Each has a day of its own, and each user's name can be searched for.
import { gzipSync } from 'node:zlib';
import { jsonLines } from '../files.js';
import { DAY_MS, NOON, play, song } from '../records.js';

export const SONGS = [song()];
export const USERS = Array.from({ length: 12 }, (_, index) => String(770_010_001 + index));

/** What a misnamed log calls `ts`. */
export const OTHER_TIME_KEY = 'happened';

/** Fields that no table shows, with the traces that they leave. */
export const PRIVATE_FIELDS = { ip: /ip-trace/, email: /email-trace/ };

const PLAYS_IN_A_LOG = 6;
const MINUTE_MS = 60_000;

/** Half of the sessions have another user's id, so that `--field userId=sessionId` mistakes one user for another. */
const SESSIONS = USERS.map((_, index) => (index % 2 === 0 ? Number(USERS[index + 1]) : 500 + index));

/** An id that is also a session's may stay in a lake that has erased its user. */
export const tracesOfUser = (id) => new RegExp(SESSIONS.includes(Number(id)) ? `Surname${id}` : id);

/** Plays by different users, and one other event. */
export function recordsOfDay(day, plays = PLAYS_IN_A_LOG) {
  return Array.from({ length: plays + 1 }, (_, index) => {
    const user = (day * 5 + index) % USERS.length;
    return play({
      ts: NOON + day * 3 * DAY_MS + index * 7 * MINUTE_MS + 123,
      page: index < plays ? 'NextSong' : 'Home',
      userId: USERS[user],
      lastName: `Surname${USERS[user]}`,
      sessionId: SESSIONS[user],
      itemInSession: day * 20 + index,
      length: 201.53,
      ip: 'ip-trace',
      email: 'email-trace',
    });
  });
}

const otherLevel = { free: 'paid', paid: 'free' };

export const CORRECTIONS = {
  'its times': (records) => records.map((record) => ({ ...record, ts: record.ts + MINUTE_MS })),
  'two of its levels': (records) =>
    records.map((record, index) => (index < 2 ? { ...record, level: otherLevel[record.level] } : record)),
};

/** Only this user is ever anonymized. A reject of theirs would be lost, so a misnamed log has none. */
export const ANONYMIZED_USER = USERS[2];

export const misnamed = (records) =>
  records.map(({ ts, ...rest }) => ({
    ...rest,
    [OTHER_TIME_KEY]: ts,
    ...(rest.userId === ANONYMIZED_USER && { userId: '5', lastName: 'Another' }),
  }));

export const throughFloats = (records) => records.map((record) => ({ ...record, length: Math.fround(record.length) }));

/** @param file Its `fault`, if it has one, is the check that it fails. */
export function bytesOfLog({ path, records, fault }) {
  const junk = fault === 'rejects' ? '{"ts": oops}\n'.repeat(8) : '';
  const text = jsonLines(records) + junk;
  if (!path.endsWith('.gz')) return text;
  const packed = gzipSync(text);
  return fault === 'unreadable' ? packed.subarray(0, -12) : packed;
}
