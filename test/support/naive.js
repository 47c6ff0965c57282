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

const EVENT = ['event_time', 'page', ...PLAY.slice(1)];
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
  /^(ts|page|userId|level|sessionId|itemInSession|location|userAgent|song|artist|length|firstName|lastName|gender|auth)$/;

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

/** @param shape The settings `events`, `columns` and `read.fields`. */
export function naiveLake(songRecords, eventRecords, { events: hasEvents, columns = [], fields = [] } = {}) {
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
      page: text(event.page) ?? (text(event.song) === null ? null : 'NextSong'),
      auth: text(event.auth),
      method: null,
      status: FITS.int32(event.status),
      registered_at: null,
      extra,
      event_time: event.ts,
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
  const songplays = withoutDuplicates(heard, by(...PLAY, ...idsOf('songplays'))).map((play, index, all) => {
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
    return { ...shown('songplays', play, PLAY), ...ids, ...month(play.start_time) };
  });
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
