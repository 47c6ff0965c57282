"""Reads Delta tables with readers that share no code with the job. The job is on stdin, and the rows go to stdout."""

import operator

import polars as pl
import pyarrow as pa
from deltalake import DeltaTable, QueryBuilder
from table_reads import answer, as_sql, job, spark_session, typed

STORAGE = job.get("storage")
OPERATORS = {"=": operator.eq, ">=": operator.ge}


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
    reader = spark_session().read.format("delta")
    frame = (reader if version is None else reader.option("versionAsOf", version)).load(path)
    return [row.asDict() for row in frame.where(as_sql(where)).collect()]


answer({"pyarrow": with_pyarrow, "datafusion": with_datafusion, "polars": with_polars, "spark": with_spark})
