"""What the readers of Delta and Iceberg tables share. The job is on stdin, and the rows go to stdout."""

import json
import os
import sys
from datetime import datetime, timezone

job = json.load(sys.stdin)


def plain(value):
    if isinstance(value, datetime):
        return round(value.timestamp() * 1000)
    return str(value) if isinstance(value, int) and abs(value) > 2**53 else value


def typed(column, value):
    if column == "start_time":
        return datetime.fromtimestamp(value / 1000, timezone.utc)
    return int(value) if column in ("songplay_id", "user_id") else value


def as_sql(where):
    if not where:
        return "true"
    column, sign, value = where
    value = typed(column, value)
    if isinstance(value, datetime):
        return f"{column} {sign} '{value.isoformat()}'"
    if isinstance(value, str):
        value = "'" + value.replace("'", "''") + "'"
    return f"{column} {sign} {value}"


def spark_session():
    from pyspark.sql import SparkSession

    return SparkSession.builder.master("local[2]").config(map=job["sparkSettings"]).getOrCreate()


def attempt(reader, read):
    try:
        return [{name: plain(value) for name, value in row.items()} for row in reader(**read)]
    except Exception as error:
        return {"error": str(error)[:500]}


def answer(readers):
    found = {name: [attempt(readers[name], read) for read in job["reads"]] for name in job["readers"]}
    print(json.dumps(found), flush=True)
    # The threads of pyarrow can abort an interpreter that is shutting down.
    os._exit(0)
