// The tables, worked out in the plainest way from records held in memory. It shares no code with the product.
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

const EVENT = ['event_time', 'page', ...PLAY.slice(1), 'song_id', 'ms_played'];
const EVENT_DETAILS = ['auth', 'method', 'status', 'registered_at', 'extra'];

function isoWeek(date) {
  const mondayOfWeekOne = (year) => Date.UTC(year, 0, 4 - ((new Date(Date.UTC(year, 0, 4)).getUTCDay() + 6) % 7));
  const year = [1, 0, -1].map((step) => date.getUTCFullYear() + step).find((year) => mondayOfWeekOne(year) <= date);
  return { week: Math.floor((date - mondayOfWeekOne(year)) / (7 * 86_400_000)) + 1, week_year: year };
}

/** For records that have neither event ids nor delivery fields. */
const withoutDuplicates = (events, order) => firstOfEach(events, by(...EVENT, 'otherFields'), order).sort(order);

const valueAt = (record, path) => path.split('.').reduce((value, key) => value?.[key], record) ?? null;

/** For values that are of one JSON type or another, and never a number as text. */
const FITS = {
  string: (value) => (typeof value === 'object' ? null : text(value)),
  int32: (value) => (Number.isInteger(value) ? value : null),
  double: (value) => (typeof value === 'number' ? value : null),
  boolean: (value) => (typeof value === 'boolean' ? value : null),
};

const BUILT_IN =
  /^(ts|page|userId|level|sessionId|itemInSession|location|userAgent|song|songId|msPlayed|artist|length|firstName|lastName|gender|auth)$/;

/** @param fields Pairs of our field and a key at the top of the record. */
function withFields(event, fields) {
  const mapped = { ...event };
  const extra = Object.fromEntries(Object.entries(event).filter(([key]) => !BUILT_IN.test(key)));
  if (Number.isInteger(event.status)) delete extra.status;
  for (const [ours, theirs] of fields.map((pair) => pair.split('='))) {
    if (event[theirs] === undefined) continue;
    mapped[ours] = event[theirs];
    delete extra[theirs];
    if (text(event[ours]) !== null) extra[ours] = event[ours];
  }
  const json = JSON.stringify(Object.fromEntries(Object.entries(extra).sort(([a], [b]) => (a < b ? -1 : 1))));
  return { mapped, extra: json === '{}' ? null : json };
}

const isSameText = (a, b) => a !== null && b !== null && a.normalize('NFC') === b.normalize('NFC');

/** @param matches Rows of a title, an artist name and a song id. */
function match(play, songs, matches) {
  const withId = (id) => songs.find((song) => song.song_id === id);
  const correction = matches.find(
    ([title, artist]) => isSameText(title, play.song_title) && isSameText(artist, play.artist_name ?? ''),
  );
  const ofArtist = songs.filter((song) => isSameText(song.artist_name, play.artist_name));
  const [title] = ofArtist
    .filter((song) => isSameText(song.title, play.song_title))
    .map((song) => ({
      ...song,
      distance: song.duration === null || play.duration === null ? null : Math.abs(song.duration - play.duration),
    }))
    .sort(by('distance', 'song_id'));
  const isOneArtist = new Set(ofArtist.map((song) => song.artist_id)).size === 1;
  const artist = isOneArtist ? { artist_id: ofArtist[0].artist_id } : undefined;
  const ways = { id: withId(play.song_id), correction: withId(correction?.[2]), title, artist };
  const [way = null, found] = Object.entries(ways).find(([, song]) => song) ?? [];
  return { song_id: found?.song_id ?? null, artist_id: found?.artist_id ?? null, matched_by: way };
}

/** @param shape The settings `events`, `columns`, `read.fields` and `idType`, and the rows of `matches`. */
export function naiveLake(songRecords, eventRecords, shape = {}) {
  const { events: hasEvents, columns = [], fields = [], idType = 'int64', matches = [] } = shape;
  const toId = idType === 'string' ? text : whole;
  const declared = columns.map(
    (column) => /^(?<id>(?<table>\w+)\.(?<name>\w+)):(?<type>\w+)=(?<field>.+)/.exec(column).groups,
  );
  const declaredIn = (record) =>
    Object.fromEntries(declared.map(({ id, type, field }) => [id, FITS[type](valueAt(record, field))]));
  const idsOf = (table) => declared.filter((column) => column.table === table).map(({ id }) => id);
  const shown = (table, row, builtIn) => ({
    ...pick(row, builtIn),
    ...Object.fromEntries(idsOf(table).map((id) => [id.split('.')[1], row[id]])),
  });

  const records = songRecords.map((song) => ({
    ...declaredIn(song),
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
  const events = eventRecords
    .map((record) => ({ record, ...withFields(record, fields) }))
    .map(({ record, mapped: event, extra }) => ({
      ...declaredIn(record),
      page: text(event.page) ?? ((text(event.song) ?? text(event.songId)) === null ? null : 'NextSong'),
      auth: text(event.auth),
      method: null,
      status: FITS.int32(event.status),
      registered_at: null,
      extra,
      event_time: event.ts,
      start_time: event.ts,
      user_id: toId(event.userId),
      level: text(event.level),
      session_id: toId(event.sessionId),
      item_in_session: whole(event.itemInSession),
      location: text(event.location),
      user_agent: text(event.userAgent),
      song_title: text(event.song),
      artist_name: text(event.artist),
      duration: event.length ?? null,
      song_id: text(event.songId),
      ms_played: whole(event.msPlayed),
      first_name: text(event.firstName),
      last_name: text(event.lastName),
      gender: text(event.gender),
    }))
    .map((event) => {
      const others = pick(event, [...EVENT_DETAILS, 'first_name', 'last_name', 'gender']);
      const hasPlace = event.session_id !== null && event.item_in_session !== null;
      return { ...event, hasLevel: event.level && 1, otherFields: hasPlace ? '' : JSON.stringify(others) };
    });
  const heard = events.filter(({ page }) => page === 'NextSong');
  const songs = firstOfEach(
    records,
    by('song_id'),
    by('-year', 'artist_id', 'title', 'artist_name', 'duration', ...idsOf('songs')),
  );
  const artists = firstOfEach(
    records,
    by('artist_id'),
    by('-year', 'song_id', 'name', 'location', 'latitude', 'longitude', ...idsOf('artists')),
  );
  const latest = by(
    'hasLevel',
    '-start_time',
    '-session_id',
    '-item_in_session',
    'first_name',
    'last_name',
    'gender',
    'level',
    ...idsOf('users'),
  );
  const users = firstOfEach(
    events.filter((event) => event.user_id !== null),
    by('user_id'),
    latest,
  );
  const month = (ms) => ({ year: new Date(ms).getUTCFullYear(), month: new Date(ms).getUTCMonth() + 1 });
  const songplays = withoutDuplicates(heard, by(...PLAY, 'song_id', 'ms_played', ...idsOf('songplays'))).map(
    (play, index, all) => {
      const rank = index - all.findIndex((other) => other.start_time === play.start_time);
      return {
        ...shown('songplays', play, [...PLAY, 'ms_played']),
        songplay_id: BigInt(play.start_time) * 1_000_000n + BigInt(rank),
        ...match(play, songs, matches),
        ...month(play.start_time),
      };
    },
  );
  const time = [...new Set(songplays.map((play) => play.start_time))].map((ms) => {
    const date = new Date(ms);
    return {
      start_time: ms,
      hour: date.getUTCHours(),
      day: date.getUTCDate(),
      ...isoWeek(date),
      weekday: date.getUTCDay() || 7,
      ...month(ms),
    };
  });
  const distinctEvents = withoutDuplicates(events, by(...EVENT, ...EVENT_DETAILS, ...idsOf('events'))).map((event) => ({
    ...shown('events', event, [...EVENT, ...EVENT_DETAILS]),
    ...month(event.event_time),
  }));
  return {
    ...(hasEvents ? { events: distinctEvents } : {}),
    songplays,
    users: users.map((row) => shown('users', row, ['user_id', 'first_name', 'last_name', 'gender', 'level'])),
    songs: songs.map((row) =>
      shown('songs', row, ['song_id', 'title', 'artist_id', 'artist_name', 'year', 'duration']),
    ),
    artists: artists.map((row) => shown('artists', row, ['artist_id', 'name', 'location', 'latitude', 'longitude'])),
    time,
  };
}
