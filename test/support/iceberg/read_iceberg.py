"""Reads Iceberg tables with readers that share no code with the job, and with no catalogue."""

from table_reads import answer, as_sql, job, spark_session


def scan(path, version=None, where=None):
    from pyiceberg.table import StaticTable

    table = StaticTable.from_metadata(path, properties=job.get("storage", {}))
    return table.scan(row_filter=as_sql(where), snapshot_id=version)


def with_pyiceberg(**read):
    return scan(**read).to_arrow().to_pylist()


def files_planned(**read):
    return [{"path": task.file.file_path} for task in scan(**read).plan_files()]


def with_spark(path, version=None, where=None):
    reader = spark_session().read.format("iceberg")
    frame = (reader if version is None else reader.option("versionAsOf", version)).load(path)
    return [row.asDict() for row in frame.where(as_sql(where)).collect()]


answer({"pyiceberg": with_pyiceberg, "files": files_planned, "spark": with_spark})
