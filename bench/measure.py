"""measure.py FILE COMMAND...: runs the command, and writes its wall time, CPU time and peak memory to FILE. Linux only."""

import ctypes
import json
import os
import resource
import subprocess
import sys
import time
from pathlib import Path

PR_SET_CHILD_SUBREAPER = 36


def descendants(pid):
    for path in Path(f"/proc/{pid}/task").glob("*/children"):
        for child in path.read_text().split():
            yield child
            yield from descendants(child)


def resident_bytes():
    try:
        pages = sum(int(Path(f"/proc/{pid}/statm").read_text().split()[1]) for pid in descendants(os.getpid()))
    except OSError:  # A process ended while it was being looked at.
        return 0
    return pages * resource.getpagesize()


# Spark's JVM outlives the Python that starts it. As its reaper, this process is still charged its CPU time.
ctypes.CDLL(None).prctl(PR_SET_CHILD_SUBREAPER, 1)
started = time.monotonic()
process = subprocess.Popen(sys.argv[2:])
peak = 0
while True:
    try:
        code = process.wait(0.2)
        break
    except subprocess.TimeoutExpired:
        peak = max(peak, resident_bytes())
wall = time.monotonic() - started
try:
    while True:
        os.wait()
except ChildProcessError:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
figures = {"wall": wall, "cpu": usage.ru_utime + usage.ru_stime, "peak": max(peak, usage.ru_maxrss * 1024)}
Path(sys.argv[1]).write_text(json.dumps(figures))
sys.exit(code)
