"""Reads Iceberg tables with readers that share no code with the job, by their paths or through a catalogue."""

from table_reads import answer, as_sql, job, spark_session


def open_table(path):
    from pyiceberg.catalog import load_catalog
    from pyiceberg.table import StaticTable

    if "catalog" in job:
        return load_catalog("test", **job["catalog"], **job["storage"]).load_table(path)
    return StaticTable.from_metadata(path, properties=job.get("storage", {}))


def scan(path, version=None, where=None):
    table = open_table(path)
    snapshot_id = table.snapshot_by_name(version).snapshot_id if isinstance(version, str) else version
    return table.scan(row_filter=as_sql(where), snapshot_id=snapshot_id)


def inspected(path):
    """One row, with the number of rows in each of the tables that describe a table."""
    inspect = open_table(path).inspect
    names = [name for name in vars(type(inspect)) if not name.startswith("_")]
    return [{name: len(getattr(inspect, name)()) for name in names}]


def with_pyiceberg(**read):
    return scan(**read).to_arrow().to_pylist()


def files_planned(**read):
    return [{"path": task.file.file_path} for task in scan(**read).plan_files()]


def appended(path):
    """Commits the table's rows to it once more, as another writer might."""
    table = open_table(path)
    table.append(table.scan().to_arrow().cast(table.schema().as_arrow()))
    return []


def with_spark(path, version=None, where=None):
    reader = spark_session().read.format("iceberg")
    frame = (reader if version is None else reader.option("versionAsOf", version)).load(path)
    return [row.asDict() for row in frame.where(as_sql(where)).collect()]


answer({"pyiceberg": with_pyiceberg, "files": files_planned, "inspect": inspected, "append": appended, "spark": with_spark})
