"""Prints what pandas finds in one topic's raw and clean CSV."""

import base64
import json
import sys
from pathlib import Path

import pandas as pd


def read(folder):
    return pd.concat(pd.read_csv(path, keep_default_na=False) for path in sorted(Path(folder).rglob("*.csv")))


def as_hex(row):
    if row.encoding == "null":
        return None
    return (base64.b64decode(row.value) if row.encoding == "base64" else row.value.encode()).hex()


raw, clean = map(read, sys.argv[1:])
print(json.dumps({"values": [as_hex(row) for row in raw.itertuples()], "songs": list(clean.song)}))
