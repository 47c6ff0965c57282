// The five tables, worked out in the plainest way from records held in memory. It shares no code with the product.
const text = (value) => (value === undefined || value === null || value === '' ? null : String(value));
const whole = (value) =>
  text(value) === null ? null : Number.isSafeInteger(Number(value)) ? Number(value) : BigInt(value);

/** Orders by columns, with a leading - for descending. Text goes by its UTF-8 bytes, and nulls come last. */
const by =
  (...columns) =>
  (a, b) => {
    for (const column of columns) {
      const [left, right] = [a, b].map((row) => row[column.replace('-', '')]);
      if (left === right) continue;
      if (left === null || right === null) return left === null ? 1 : -1;
      const order =
        typeof left === 'string' ? Buffer.compare(Buffer.from(left), Buffer.from(right)) : left < right ? -1 : 1;
      return column.startsWith('-') ? -order : order;
    }
    return 0;
  };

const firstOfEach = (rows, same, order) =>
  rows
    .toSorted((a, b) => same(a, b) || order(a, b))
    .filter((row, index, all) => index === 0 || same(row, all[index - 1]) !== 0);

const pick = (row, columns) => Object.fromEntries(columns.map((column) => [column, row[column]]));

const PLAY = [
  'start_time',
  'user_id',
  'level',
  'session_id',
  'item_in_session',
  'location',
  'user_agent',
  'song_title',
  'artist_name',
  'duration',
];

function isoWeek(date) {
  const mondayOfWeekOne = (year) => Date.UTC(year, 0, 4 - ((new Date(Date.UTC(year, 0, 4)).getUTCDay() + 6) % 7));
  const start = [1, 0, -1]
    .map((step) => mondayOfWeekOne(date.getUTCFullYear() + step))
    .find((monday) => monday <= date);
  return Math.floor((date - start) / (7 * 86_400_000)) + 1;
}

export function naiveLake(songRecords, events) {
  const records = songRecords.map((song) => ({
    song_id: song.song_id,
    title: text(song.title),
    artist_id: song.artist_id,
    year: song.year ?? 0,
    duration: song.duration ?? null,
    artist_name: text(song.artist_name),
    name: text(song.artist_name),
    location: text(song.artist_location),
    latitude: song.artist_latitude ?? null,
    longitude: song.artist_longitude ?? null,
  }));
  const heard = events
    .filter((event) => event.page === 'NextSong' || (text(event.page) === null && text(event.song) !== null))
    .map((event) => ({
      start_time: event.ts,
      user_id: whole(event.userId),
      level: text(event.level),
      session_id: whole(event.sessionId),
      item_in_session: whole(event.itemInSession),
      location: text(event.location),
      user_agent: text(event.userAgent),
      song_title: text(event.song),
      artist_name: text(event.artist),
      duration: event.length ?? null,
      first_name: text(event.firstName),
      last_name: text(event.lastName),
      gender: text(event.gender),
    }));
  const songs = firstOfEach(records, by('song_id'), by('-year', 'artist_id', 'title', 'artist_name', 'duration'));
  const artists = firstOfEach(
    records,
    by('artist_id'),
    by('-year', 'song_id', 'name', 'location', 'latitude', 'longitude'),
  );
  const latest = by('-start_time', '-session_id', '-item_in_session', 'first_name', 'last_name', 'gender', 'level');
  const users = firstOfEach(
    heard.filter((play) => play.user_id !== null),
    by('user_id'),
    latest,
  );
  const month = (ms) => ({ year: new Date(ms).getUTCFullYear(), month: new Date(ms).getUTCMonth() + 1 });
  const songplays = firstOfEach(heard, by(...PLAY), () => 0).map((play, index, all) => {
    const [match] = songs
      .filter(
        (song) =>
          song.title !== null &&
          song.artist_name !== null &&
          song.title.normalize('NFC') === play.song_title?.normalize('NFC') &&
          song.artist_name.normalize('NFC') === play.artist_name?.normalize('NFC'),
      )
      .map((song) => ({
        ...song,
        distance: song.duration === null || play.duration === null ? null : Math.abs(song.duration - play.duration),
      }))
      .sort(by('distance', 'song_id'));
    const rank = index - all.findIndex((other) => other.start_time === play.start_time);
    const ids = {
      songplay_id: BigInt(play.start_time) * 1_000_000n + BigInt(rank),
      song_id: match?.song_id ?? null,
      artist_id: match?.artist_id ?? null,
    };
    return { ...pick(play, PLAY), ...ids, ...month(play.start_time) };
  });
  const time = [...new Set(songplays.map((play) => play.start_time))].map((ms) => {
    const date = new Date(ms);
    return {
      start_time: ms,
      hour: date.getUTCHours(),
      day: date.getUTCDate(),
      week: isoWeek(date),
      weekday: date.getUTCDay() || 7,
      ...month(ms),
    };
  });
  return {
    songplays,
    users: users.map((row) => pick(row, ['user_id', 'first_name', 'last_name', 'gender', 'level'])),
    songs: songs.map((row) => pick(row, ['song_id', 'title', 'artist_id', 'artist_name', 'year', 'duration'])),
    artists: artists.map((row) => pick(row, ['artist_id', 'name', 'location', 'latitude', 'longitude'])),
    time,
  };
}
