"""Reads Delta tables with readers that share no code with the job. The job is on stdin, and the rows go to stdout."""

import json
import operator
import os
import sys
from datetime import datetime, timezone

import polars as pl
import pyarrow as pa
from deltalake import DeltaTable, QueryBuilder

job = json.load(sys.stdin)
STORAGE = job.get("storage")
OPERATORS = {"=": operator.eq, ">=": operator.ge}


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


def opened(path, version):
    return DeltaTable(path, version=version, storage_options=STORAGE if path.startswith("s3:") else None)


def with_pyarrow(path, version=None, where=None):
    filters = where and [(where[0], where[1], typed(where[0], where[2]))]
    return opened(path, version).to_pyarrow_table(filters=filters).to_pylist()


def with_datafusion(path, version=None, where=None):
    query = QueryBuilder().register("t", opened(path, version))
    return pa.table(query.execute(f"SELECT * FROM t WHERE {as_sql(where)}").read_all()).to_pylist()


def with_polars(path, version=None, where=None):
    frame = pl.scan_delta(path, version=version, storage_options=STORAGE if path.startswith("s3:") else None)
    if where:
        frame = frame.filter(OPERATORS[where[1]](pl.col(where[0]), typed(where[0], where[2])))
    return frame.collect().to_dicts()


def with_spark(path, version=None, where=None):
    from pyspark.sql import SparkSession

    spark = SparkSession.builder.master("local[2]").config(map=job["sparkSettings"]).getOrCreate()
    reader = spark.read.format("delta")
    frame = (reader if version is None else reader.option("versionAsOf", version)).load(path)
    return [row.asDict() for row in frame.where(as_sql(where)).collect()]


READERS = {"pyarrow": with_pyarrow, "datafusion": with_datafusion, "polars": with_polars, "spark": with_spark}


def attempt(reader, read):
    try:
        return [{name: plain(value) for name, value in row.items()} for row in READERS[reader](**read)]
    except Exception as error:
        return {"error": str(error)[:500]}


print(json.dumps({reader: [attempt(reader, read) for read in job["reads"]] for reader in job["readers"]}), flush=True)
# The threads of deltalake's pyarrow engine can abort an interpreter that is shutting down.
os._exit(0)
