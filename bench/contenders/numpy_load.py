"""One trial of jobs/batch-load.js with `numpy.load`: a file per element, and a pool of threads."""

import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from map_trial import run_trial

BATCH_LENGTH = 16


def prepare(folder, element, settings):
    paths = [os.path.join(folder, f"{index}.npy") for index in range(settings["count"])]
    for index, path in enumerate(paths):
        np.save(path, element(index))
    pool = ThreadPoolExecutor(settings["threads"])
    batch = {}

    def run():
        for _ in range(settings["passes"]):
            for start in range(0, len(paths), BATCH_LENGTH):
                batch.clear()
                batch.update(enumerate(pool.map(np.load, paths[start : start + BATCH_LENGTH]), start))
                assert all(value[0] == index / 2 for index, value in batch.items())

    return run, lambda index: batch[index] if index in batch else np.load(paths[index])


run_trial(prepare, expected=lambda x, settings: x)
