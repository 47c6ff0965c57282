// What the name of a page or an event says, going by its words: `SongPlay`, `song_liked`, `Add to Playlist`.

const PLAYED = /^(plays?|played|listen(ed)?|scrobbled?|streamed)$/;
const OTHER_ACTION =
  /^((un|dis)?like|love|thumb|favou?rit|rate|rating|playlist|queue|save|add(ed)?$|remove|share|download|search|view|click|open|lyric|skip|pause|resume|stop|seek|complete|finish|ended|error|advert|purchase|buy|bought)/;
/** These count only if no word names another action, and may be part of a longer word. */
const HINT_OF_PLAYING = /play|listen|stream|next|start|begin/;

/** `unknown` is a name that says neither. */
export type Meaning = 'play' | 'other' | 'unknown';

/** A file has few names and many events, so each name is judged once. */
const meanings = new Map<string, Meaning>();
const MAX_NAMES = 1024;

export function meaningOf(name: string): Meaning {
  let meaning = meanings.get(name);
  if (meaning === undefined) {
    meaning = judge(name);
    if (meanings.size < MAX_NAMES) meanings.set(name, meaning);
  }
  return meaning;
}

function judge(name: string): Meaning {
  const words = name
    .replace(/([a-z])([A-Z])/g, '$1 $2')
    .toLowerCase()
    .split(/[^a-z]+/);
  if (words.some((word) => PLAYED.test(word))) return 'play';
  if (words.some((word) => OTHER_ACTION.test(word))) return 'other';
  return words.some((word) => HINT_OF_PLAYING.test(word)) ? 'play' : 'unknown';
}

/** A name without its case and punctuation, by which `next_song` is `NextSong`. */
export const lettersOf = (name: string): string => name.replace(/[^\p{L}\p{N}]/gu, '').toLowerCase();
