"""One trial of a job in Python, with the same steps and data as harness/trial-process.js."""

import gc
import json
import os
import sys
import tempfile
import time

import numpy as np


def touch_free_memory(folder, size):
    """The same as `touchFreeMemory` in harness/page-cache.js."""
    block = bytes(2**21)
    with tempfile.TemporaryFile(dir=folder, buffering=0) as ballast:
        while ballast.tell() < size:
            ballast.write(block)


def mapped(x, settings):
    """A map gives `2x + 1`. With the setting `adds`, `x` is added to a second input that holds `2x + 1`."""
    return (3 if settings.get("adds") else 2) * x + 1


def run_trial(prepare, expected=mapped):
    """`prepare(folder, element, settings)` stores the input and returns `(run, read_result)`."""
    request = json.loads(sys.argv[1])
    settings = request["settings"]
    positions = np.arange(settings["bytes"] // 8, dtype=np.float64)

    def element(index):
        return positions + index / 2

    run, read_result = prepare(request["folder"], element, settings)
    with tempfile.TemporaryDirectory(dir=request["folder"]) as folder:
        warm_up, _ = prepare(folder, element, {**settings, "count": settings["warmUpCount"]})
        warm_up()
    gc.collect()
    touch_free_memory(request["folder"], request["ballastBytes"])
    start = time.perf_counter()
    run()
    seconds = time.perf_counter() - start

    for index in range(settings["count"]):
        if not np.array_equal(read_result(index), expected(element(index), settings)):
            sys.exit(f"Wrong result in element {index}")
    print(json.dumps({"seconds": seconds}))
