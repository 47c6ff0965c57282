// The table songplays, whose columns are also the built-in fields of a play.
import type { Column, Table } from './table.js';

export const songplays: Table = {
  name: 'songplays',
  version: 2,
  rowIs: 'play',
  key: 'songplay_id',
  partitionBy: ['year', 'month'],
  build: { kind: 'byTime', stream: 'plays' },
  columns: [
    {
      name: 'songplay_id',
      type: 'int64',
      doc: "start_time in ms × 1,000,000, plus the play's rank in that ms",
      isRowId: true,
    },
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
    { name: 'year', type: 'int32', doc: 'Of start_time', ofTime: 'year' },
    { name: 'month', type: 'int32', doc: 'Of start_time', ofTime: 'month' },
  ],
};

/** The built-in fields of a play. Events that differ in one of these are never duplicates. */
export const PLAY_COLUMNS: readonly Column[] = songplays.columns.filter(({ from }) => from);

/** Whether a table's `song_id` and `artist_id` come from the join to the songs. */
export const isJoinedToSongs = ({ name }: Table): boolean => name === songplays.name;
