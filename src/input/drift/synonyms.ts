// Looks through a record for our fields under other names, or further in, as in `track` or `context.user_id`.
import { isObject, type JsonObject } from '../json/parse.js';
import { ENVELOPE_FIELDS } from '../rows/paths.js';
import { lettersOf } from './event-names.js';

const MAX_DEPTH = 4;

/** Each is matched against the letters of a key, and against those of a key and its parent, as in `user.id`. */
const SYNONYMS = {
  userId: /^((u|usr|user|account|member|customer|listener|subscriber)(id|uuid|guid)|username)$/,
  song: /^(song|track)(name|title)?$/,
  artist: /^(artist|performer)(name)?$/,
  song_id: /^songid$/,
  ts: /^(ts|uts|(event|start)?time(stamp)?|date(time)?|(played|created)at)$/,
};

export type KnownField = keyof typeof SYNONYMS;

/** The path of the first text or number whose key is another name for the field. */
export function findSynonym(record: JsonObject, field: KnownField, parents: string[] = []): string | undefined {
  const parent = lettersOf(parents.at(-1) ?? '');
  for (const [key, value] of Object.entries(record)) {
    if (key === ENVELOPE_FIELDS) continue;
    if (isObject(value)) {
      const path = parents.length < MAX_DEPTH ? findSynonym(value, field, [...parents, key]) : undefined;
      if (path !== undefined) return path;
    } else if (typeof value === 'number' || (typeof value === 'string' && value !== '')) {
      const name = lettersOf(key);
      if (SYNONYMS[field].test(name) || SYNONYMS[field].test(parent + name)) return [...parents, key].join('.');
    }
  }
  return undefined;
}

/** A song's record, or one with a song and a time. A list of search results has no times. */
export function looksLikeRow(record: JsonObject): boolean {
  const has = (field: KnownField): boolean => findSynonym(record, field) !== undefined;
  return has('song') ? has('ts') : has('song_id') && 'artist_id' in record;
}
