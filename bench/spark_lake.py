"""spark_lake.py INPUT LAKE SONG_PARTITIONS: the same job in PySpark, in local mode."""

import os
import sys

from pyspark.sql import SparkSession, Window
from pyspark.sql import functions as F

source, lake, song_folders = sys.argv[1:]
spark = (
    SparkSession.builder.master("local[*]")
    .config("spark.driver.memory", "8g")
    .config("spark.ui.enabled", "false")
    .config("spark.ui.showConsoleProgress", "false")
    .config("spark.sql.session.timeZone", "UTC")
    .config("spark.sql.shuffle.partitions", 4 * os.cpu_count())
    .config("spark.sql.parquet.outputTimestampType", "TIMESTAMP_MILLIS")
    # For many small files: list them on the driver, pack them into few tasks, and move each result only once.
    .config("spark.sql.sources.parallelPartitionDiscovery.threshold", 1_000_000)
    .config("spark.sql.files.openCostInBytes", 65536)
    .config("spark.hadoop.mapreduce.fileoutputcommitter.algorithm.version", 2)
    .getOrCreate()
)


def read(folder, schema):
    frame = spark.read.schema(schema).option("recursiveFileLookup", True).json(f"{source}/{folder}")
    return frame.select([F.nullif(name, F.lit("")).alias(name) if kind == "string" else name for name, kind in frame.dtypes])


def first_of_each(frame, keys, *order):
    place = F.row_number().over(Window.partitionBy(keys).orderBy(*order))
    return frame.withColumn("place", place).where("place = 1").drop("place")


def up(*names):
    return [F.asc_nulls_last(name) for name in names]


def down(*names):
    return [F.desc_nulls_last(name) for name in names]


def write(frame, table, *folders):
    # One task holds each folder, so that it gets one file.
    shaped = frame.repartition(4 * os.cpu_count(), *folders) if folders else frame.coalesce(1)
    shaped.write.partitionBy(*folders).parquet(f"{lake}/{table}")


records = (
    read(
        "song_data",
        "song_id string, title string, year int, duration double, artist_id string, artist_name string,"
        "artist_location string, artist_latitude double, artist_longitude double",
    )
    .dropna(subset=["song_id", "artist_id"])
    .fillna({"year": 0})
    .cache()
)
songs = first_of_each(records, "song_id", *down("year"), *up("artist_id", "title", "artist_name", "duration"))
songs = songs.select("song_id", "title", "artist_id", "artist_name", "year", "duration").cache()
write(songs, "songs", *song_folders.split(","))

about = {"artist_name": "name", "artist_location": "location", "artist_latitude": "latitude", "artist_longitude": "longitude"}
artists = first_of_each(records.withColumnsRenamed(about), "artist_id", *down("year"), *up("song_id", *about.values()))
write(artists.select("artist_id", *about.values()), "artists")

events = (
    read(
        "log_data",
        "page string, ts long, userId string, level string, sessionId long, itemInSession int, location string,"
        "userAgent string, song string, artist string, length double, firstName string, lastName string, gender string",
    )
    .where("ts IS NOT NULL")
    .selectExpr(
        "page = 'NextSong' OR (page IS NULL AND song IS NOT NULL) AS is_play",
        "timestamp_millis(ts) AS start_time",
        "CAST(userId AS long) AS user_id",
        "level",
        "sessionId AS session_id",
        "itemInSession AS item_in_session",
        "location",
        "userAgent AS user_agent",
        "song AS song_title",
        "artist AS artist_name",
        "length AS duration",
        "firstName AS first_name",
        "lastName AS last_name",
        "gender",
    )
    .cache()
)

person = ["first_name", "last_name", "gender"]
plays = events.where("is_play").drop("is_play")
with_level = F.when(F.col("level").isNotNull(), F.col("start_time"))
latest = events.groupBy("user_id").agg(F.coalesce(F.max(with_level), F.max("start_time")).alias("start_time"))
users = first_of_each(
    events.join(F.broadcast(latest), ["user_id", "start_time"]).withColumn("lacks_level", F.col("level").isNull()),
    "user_id",
    *up("lacks_level"),
    *down("session_id", "item_in_session"),
    *up(*person, "level"),
)
write(users.select("user_id", *person, "level"), "users")

# Each title and artist carries its few songs, so the join neither shuffles nor multiplies the plays.
choices = songs.groupBy(F.col("title").alias("song_title"), "artist_name").agg(
    F.collect_list(F.struct("duration", "song_id", "artist_id")).alias("choices")
)
nearest = F.array_min(
    F.transform(
        "choices",
        lambda song: F.struct(
            F.coalesce(F.abs(song.duration - F.col("duration")), F.lit(float("inf"))).alias("distance"),
            song.song_id.alias("song_id"),
            song.artist_id.alias("artist_id"),
        ),
    )
)
only_artists = (
    songs.groupBy("artist_name")
    .agg(F.min("artist_id").alias("only_artist"), F.max("artist_id").alias("last_artist"))
    .where("only_artist = last_artist")
)
matched_by = F.when(F.col("song").isNotNull(), "title").when(F.col("only_artist").isNotNull(), "artist")
month = {"year": F.year("start_time"), "month": F.month("start_time")}
# Shuffling by month first lets one shuffle serve both the removal of repeats and the layout.
by_month = plays.drop(*person).withColumns(month).repartition(4 * os.cpu_count(), "year", "month")
songplays = (
    by_month.distinct()
    .join(F.broadcast(choices), ["song_title", "artist_name"], "left")
    .join(F.broadcast(only_artists), "artist_name", "left")
    .withColumn("song", nearest)
    .select(
        F.monotonically_increasing_id().alias("songplay_id"),
        *by_month.columns,
        "song.song_id",
        F.coalesce("song.artist_id", "only_artist").alias("artist_id"),
        F.lit(None).cast("long").alias("ms_played"),
        matched_by.alias("matched_by"),
    )
)
songplays.write.partitionBy("year", "month").parquet(f"{lake}/songplays")

parts = {"hour": F.hour("start_time"), "day": F.day("start_time"), "week": F.weekofyear("start_time"), "weekday": F.weekday("start_time") + 1}
parts["week_year"] = F.expr("extract(YEAROFWEEK FROM start_time)")
by_month.select("start_time", "year", "month").distinct().withColumns(parts).write.partitionBy("year", "month").parquet(f"{lake}/time")
spark.stop()
