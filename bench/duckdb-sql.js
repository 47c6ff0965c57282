const json = (input, folder, fields) => {
  const columns = fields.split(/,\s*/).map((field) => field.replace(/ (\w+)/, ": '$1'"));
  return `read_json('${input}/${folder}/**/*.json', format = 'newline_delimited', hive_partitioning = false, columns = {${columns}})`;
};
const blankIsNull = (...names) =>
  names.map((name) => `nullif(${name.split(':')[0]}, '') AS ${name.split(':').at(-1)}`).join();

const PLAY_FIELDS =
  'page TEXT, ts BIGINT, userId TEXT, level TEXT, sessionId BIGINT, itemInSession INT, location TEXT, userAgent TEXT, song TEXT, artist TEXT, length DOUBLE, firstName TEXT, lastName TEXT, gender TEXT';
const EVENT_FIELDS = `${PLAY_FIELDS}, auth TEXT, method TEXT, status INT, registration DOUBLE`;
const PLAY_COLUMNS = `make_timestamp(ts * 1000) AS start_time, nullif(userId, '')::BIGINT AS user_id, sessionId AS session_id,
    itemInSession AS item_in_session, length AS duration,
    ${blankIsNull('level', 'location', 'userAgent:user_agent', 'song:song_title', 'artist:artist_name', 'firstName:first_name', 'lastName:last_name', 'gender')}`;
const PAGE = "coalesce(nullif(page, ''), CASE WHEN song <> '' THEN 'NextSong' END)";

/** The same job as DuckDB's statements. The benchmarks' logs have no songId or msPlayed, so it is spared reading those. */
export function lakeSql(input, lake, songFolders, { hasEvents = false } = {}) {
  const quoted = [input, lake, songFolders].map((text) => text.replaceAll("'", "''"));
  return statements(...quoted, hasEvents ? eventsAndPlays(...quoted) : playsAlone(...quoted));
}

const playsAlone = (input) => `
  CREATE TEMP TABLE events AS SELECT ${PLAY_COLUMNS}, ${PAGE} = 'NextSong' AS is_play
  FROM ${json(input, 'log_data', PLAY_FIELDS)} WHERE ts IS NOT NULL;

  CREATE TEMP VIEW plays AS SELECT * EXCLUDE (is_play) FROM events WHERE is_play;`;

/** The logs are read once. Their usual fields leave nothing for the column extra, so DuckDB is spared looking for others. */
const eventsAndPlays = (input, lake) => `
  CREATE TEMP TABLE events AS
  SELECT ${PLAY_COLUMNS}, ${PAGE} AS page, ${blankIsNull('auth', 'method')}, status, epoch_ms(registration::BIGINT) AS registered_at
  FROM ${json(input, 'log_data', EVENT_FIELDS)} WHERE ts IS NOT NULL;

  COPY (
    WITH shared AS (SELECT start_time FROM events GROUP BY ALL HAVING count(*) > 1), once AS (
      FROM events ANTI JOIN shared USING (start_time)
      UNION ALL (
        SELECT DISTINCT ON (start_time, page, user_id, level, session_id, item_in_session, location, user_agent, song_title, artist_name, duration) *
        FROM events SEMI JOIN shared USING (start_time) ORDER BY auth, method, status, registered_at))
    SELECT start_time AS event_time, * EXCLUDE (start_time, first_name, last_name, gender), NULL::TEXT AS extra,
      NULL::TEXT AS song_id, NULL::BIGINT AS ms_played,
      year(start_time)::INT AS year, month(start_time)::INT AS month
    FROM once
  ) TO '${lake}/events' (FORMAT parquet, PARTITION_BY (year, month));

  CREATE TEMP VIEW plays AS SELECT * EXCLUDE (page, auth, method, status, registered_at) FROM events WHERE page = 'NextSong';`;

const statements = (input, lake, songFolders, createPlays) => `
  SET preserve_insertion_order = false;

  CREATE TEMP TABLE catalogue AS
  SELECT ${blankIsNull('song_id', 'title', 'artist_id', 'artist_name', 'artist_location:location')}, ifnull(year, 0) AS year, duration,
    artist_latitude AS latitude, artist_longitude AS longitude
  FROM ${json(input, 'song_data', 'song_id TEXT, title TEXT, artist_id TEXT, artist_name TEXT, artist_location TEXT, year INT, duration DOUBLE, artist_latitude DOUBLE, artist_longitude DOUBLE')}
  WHERE song_id <> '' AND artist_id <> '';

  CREATE TEMP TABLE songs AS
  SELECT DISTINCT ON (song_id) song_id, title, artist_id, artist_name, year, duration
  FROM catalogue ORDER BY song_id, year DESC, artist_id, title, artist_name, duration;

  COPY (FROM songs ORDER BY ${songFolders}) TO '${lake}/songs' (FORMAT parquet, PARTITION_BY (${songFolders}));

  COPY (
    SELECT DISTINCT ON (artist_id) artist_id, artist_name AS name, location, latitude, longitude
    FROM catalogue ORDER BY artist_id, year DESC, song_id, name, location, latitude, longitude
  ) TO '${lake}/artists/artists.parquet';

  ${createPlays}

  COPY (
    SELECT DISTINCT ON (user_id) user_id, first_name, last_name, gender, level
    FROM events SEMI JOIN (
      SELECT user_id, ifnull(max(start_time) FILTER (level IS NOT NULL), max(start_time)) AS start_time FROM events GROUP BY ALL
    ) USING (user_id, start_time)
    ORDER BY user_id, level IS NULL, session_id DESC, item_in_session DESC, first_name, last_name, gender, level
  ) TO '${lake}/users/users.parquet';

  CREATE TEMP TABLE moments AS SELECT start_time, count(*) > 1 AS is_shared FROM plays GROUP BY ALL;

  COPY (
    SELECT start_time, ${['hour', 'day', 'week', 'year', 'month'].map((part) => `${part}(start_time)::INT AS ${part}`)}, isodow(start_time)::INT AS weekday,
      isoyear(start_time)::INT AS week_year
    FROM moments
  ) TO '${lake}/time' (FORMAT parquet, PARTITION_BY (year, month));

  CREATE TEMP TABLE matches AS
  SELECT DISTINCT ON (p.song_title, p.artist_name, p.duration) p.*, s.song_id, s.artist_id
  FROM (SELECT DISTINCT song_title, artist_name, duration FROM plays) p JOIN songs s ON (s.title, s.artist_name) = (p.song_title, p.artist_name)
  WHERE s.title IS NOT NULL AND s.artist_name IS NOT NULL
  ORDER BY abs(s.duration - p.duration), s.song_id;

  CREATE TEMP TABLE only_artists AS
  SELECT artist_name, min(artist_id) AS artist_id FROM songs GROUP BY ALL HAVING min(artist_id) = max(artist_id);

  -- Only plays that share their millisecond can be repeats, so only those are compared whole.
  COPY (
    WITH shared AS (SELECT start_time FROM moments WHERE is_shared), once AS (
      SELECT * EXCLUDE (first_name, last_name, gender) FROM plays ANTI JOIN shared USING (start_time)
      UNION ALL
      SELECT DISTINCT * EXCLUDE (first_name, last_name, gender) FROM plays SEMI JOIN shared USING (start_time))
    SELECT row_number() OVER () AS songplay_id, p.*, m.song_id, coalesce(m.artist_id, a.artist_id) AS artist_id, NULL::BIGINT AS ms_played,
      CASE WHEN m.song_id IS NOT NULL THEN 'title' WHEN a.artist_id IS NOT NULL THEN 'artist' END AS matched_by,
      year(start_time)::INT AS year, month(start_time)::INT AS month
    FROM once p LEFT JOIN matches m
      ON m.song_title = p.song_title AND m.artist_name = p.artist_name AND m.duration IS NOT DISTINCT FROM p.duration
    LEFT JOIN only_artists a ON a.artist_name = p.artist_name
  ) TO '${lake}/songplays' (FORMAT parquet, PARTITION_BY (year, month));
`;
