"""Reads lakes with pandas or PySpark, on their default options, and prints what it finds. The job is on stdin."""

import json
import sys

import pandas as pd


def plain(value):
    if pd.isna(value):
        return None
    if hasattr(value, "timestamp"):
        return round(value.timestamp() * 1000)
    if hasattr(value, "isoformat"):
        return value.isoformat()
    value = value.item() if hasattr(value, "item") else value
    return str(value) if isinstance(value, int) and abs(value) > 2**53 else value


def rows_of(records):
    return [{name: plain(value) for name, value in record.items()} for record in records]


def with_pandas(path, where=None):
    if where and where[0] == "start_time":
        where = [*where[:2], pd.Timestamp(where[2], tz="UTC")]
    frame = pd.read_parquet(path, filters=where and [tuple(where)])
    return {"types": {name: str(kind) for name, kind in frame.dtypes.items()}, "rows": rows_of(frame.to_dict("records"))}


def described(frame):
    return {"types": dict(frame.dtypes), "rows": rows_of(row.asDict() for row in frame.collect())}


def with_spark(spark, path, where=None):
    frame = spark.read.parquet(path)
    return described(frame.where(f"{where[0]} {where[1]} '{where[2]}'") if where else frame)


def run_pandas(job):
    return {"reads": [with_pandas(**read) for read in job["reads"]]}


def run_spark(job):
    from pyspark.sql import SparkSession

    spark = SparkSession.builder.master("local[2]").config(map=job["sparkSettings"]).enableHiveSupport().getOrCreate()
    return {
        "reads": [with_spark(spark, **read) for read in job["reads"]],
        "statements": [described(spark.sql(statement))["rows"] for statement in job["statements"]],
    }


READERS = {"pandas": run_pandas, "spark": run_spark}

given = json.load(sys.stdin)
print(json.dumps(READERS[given["reader"]](given)))
