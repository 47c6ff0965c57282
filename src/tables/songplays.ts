// The table songplays, whose columns are also the built-in fields of a play.
import type { Column, Table } from './table.js';

/** The ways in which a play can be matched, in the order in which they are tried. The last gives only an artist. */
export const MATCH_KINDS = ['id', 'correction', 'title', 'artist'] as const;

export type MatchKind = (typeof MATCH_KINDS)[number];

/** A stored play has the id that its event gave. The join replaces it. */
export const SONG_ID_COLUMN: Column = {
  name: 'song_id',
  type: 'string',
  doc: 'Null when no song matches',
  from: ['songId'],
};

const MS_PLAYED_COLUMN: Column = {
  name: 'ms_played',
  type: 'int64',
  doc: 'How long the user listened, to the nearest millisecond',
  from: ['msPlayed'],
};

export const songplays: Table = {
  name: 'songplays',
  version: 3,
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
    SONG_ID_COLUMN,
    { name: 'artist_id', type: 'string', doc: "The song's artist, or else the only one with the play's artist name" },
    { name: 'session_id', type: 'int64', doc: 'The listening session', from: ['sessionId'] },
    { name: 'item_in_session', type: 'int32', doc: "The event's place in its session", from: ['itemInSession'] },
    { name: 'location', type: 'string', doc: "The listener's place", from: ['location'], orJoined: ['city', 'state'] },
    { name: 'user_agent', type: 'string', doc: "The listener's browser", from: ['userAgent'] },
    { name: 'song_title', type: 'string', doc: 'As the event has it', from: ['song'] },
    { name: 'artist_name', type: 'string', doc: 'As the event has it', from: ['artist'] },
    { name: 'duration', type: 'double', doc: 'Seconds, as the event has it', from: ['length', 'duration'] },
    MS_PLAYED_COLUMN,
    { name: 'matched_by', type: 'string', doc: `${MATCH_KINDS.join(', ')}, or null` },
    { name: 'year', type: 'int32', doc: 'Of start_time', ofTime: 'year' },
    { name: 'month', type: 'int32', doc: 'Of start_time', ofTime: 'month' },
  ],
};

/** The built-in fields that a partial record may lack, though its event had them. */
export const OPTIONAL_PLAY_COLUMNS: readonly Column[] = [SONG_ID_COLUMN, MS_PLAYED_COLUMN];

/** The other built-in fields of a play. Events that differ in one of these are never duplicates. */
export const PLAY_COLUMNS: readonly Column[] = songplays.columns.filter(
  (column) => column.from && !OPTIONAL_PLAY_COLUMNS.includes(column),
);

/** Whether a table's `song_id` and `artist_id` come from the join to the songs. */
export const isJoinedToSongs = ({ name }: Table): boolean => name === songplays.name;
