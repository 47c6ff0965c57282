"""Reads Delta tables over and over until a file appears, then prints each state that it saw."""

import json
import os
import sys

from deltalake import DeltaTable

job = json.load(sys.stdin)
seen = set()
is_last = False
while not is_last:
    is_last = os.path.exists(job["stop"])
    for name, key in job["keys"].items():
        table = DeltaTable(f"{job['lake']}/delta/{name}", storage_options=job.get("storage"))
        keys = table.to_pyarrow_table(columns=[key], engine="datafusion")[key]
        seen.add((name, table.version(), len(keys), len(keys.unique())))
    print("polled", file=sys.stderr, flush=True)
print(json.dumps(sorted(seen)))
