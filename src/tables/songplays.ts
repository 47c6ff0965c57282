import { monthOf, yearOf } from './calendar.js';
import type { Table } from './table.js';

export const songplays: Table = {
  name: 'songplays',
  rowIs: 'play',
  key: 'songplay_id',
  partitionBy: ['year', 'month'],
  growsWithEvents: true,
  columns: [
    { name: 'songplay_id', type: 'int64', doc: "start_time in ms × 1,000,000, plus the play's rank in that ms" },
    { name: 'start_time', type: 'timestamp', doc: 'When the play began', from: ['ts'], required: true },
    { name: 'user_id', type: 'int64', doc: 'Null for a guest', from: ['userId'] },
    { name: 'level', type: 'string', doc: 'free or paid, at the time', from: ['level'], spellings: ['free', 'paid'] },
    { name: 'song_id', type: 'string', doc: 'Null when no song matches' },
    { name: 'artist_id', type: 'string', doc: 'Null when no song matches' },
    { name: 'session_id', type: 'int64', doc: 'The listening session', from: ['sessionId'] },
    { name: 'item_in_session', type: 'int32', doc: "The event's place in its session", from: ['itemInSession'] },
    { name: 'location', type: 'string', doc: "The listener's place", from: ['location'], orJoined: ['city', 'state'] },
    { name: 'user_agent', type: 'string', doc: "The listener's browser", from: ['userAgent'] },
    { name: 'song_title', type: 'string', doc: 'As the event has it', from: ['song'] },
    { name: 'artist_name', type: 'string', doc: 'As the event has it', from: ['artist'] },
    { name: 'duration', type: 'double', doc: 'Seconds, as the event has it', from: ['length', 'duration'] },
    { name: 'year', type: 'int32', doc: 'Of start_time', ofTime: yearOf },
    { name: 'month', type: 'int32', doc: 'Of start_time', ofTime: monthOf },
  ],
};

export const MAX_PLAYS_PER_MS = 1_000_000;
const ID_STEP = BigInt(MAX_PLAYS_PER_MS);

/** Depends only on the plays of one millisecond, so it is unique and survives the arrival of other days. */
export const songplayId = (startTime: number, rank: number): bigint => BigInt(startTime) * ID_STEP + BigInt(rank);
