// What the name of a page or an event says, going by its words: `SongPlay`, `song_liked`, `Add to Playlist`.

const PLAYED = /^(plays?|played|listen(ed)?|scrobbled?|streamed)$/;
const OTHER_ACTION =
  /^((un|dis)?like|love|thumb|favou?rit|rate|rating|playlist|queue|save|add(ed)?$|remove|share|download|search|view|click|open|lyric|skip|pause|resume|stop|seek|error|advert|purchase|buy|bought)/;
/** Some services count a play when it ends, and others report the end of each play as well. */
const ENDING = /^(complete|finish|ended)/;
/** These count only if no word names another action, and may be part of a longer word. */
const HINT_OF_PLAYING = /play|listen|stream|next|start|begin/;

/** `unknown` is a name that says neither. */
export type Meaning = 'play' | 'other' | 'unknown';

const MAX_NAMES = 1024;

/** A file has few names and many records, so each name is worked on once. */
export function onceForEach<T>(work: (name: string) => T): (name: string) => T {
  const results = new Map<string, T>();
  return (name) => {
    const result = results.get(name) ?? work(name);
    if (results.size < MAX_NAMES) results.set(name, result);
    return result;
  };
}

export const meaningOf = onceForEach(judge);

function judge(name: string): Meaning {
  const words = name
    .replace(/([a-z])([A-Z])/g, '$1 $2')
    .toLowerCase()
    .split(/[^a-z]+/);
  if (words.some((word) => PLAYED.test(word))) return 'play';
  if (words.some((word) => OTHER_ACTION.test(word))) return 'other';
  if (words.some((word) => ENDING.test(word))) return 'unknown';
  return words.some((word) => HINT_OF_PLAYING.test(word)) ? 'play' : 'unknown';
}

/** A name without its case and punctuation, by which `next_song` is `NextSong`. */
export const lettersOf = onceForEach((name) => name.replace(/[^\p{L}\p{N}]/gu, '').toLowerCase());
