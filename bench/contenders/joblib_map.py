"""Maps 2x + 1 over one joblib file per element."""

import os

import joblib
from map_trial import run_trial


def prepare(folder, element, settings):
    def path(kind, index):
        return os.path.join(folder, f"{kind}-{index}.joblib")

    def transform(index):
        result = joblib.load(path("input", index), mmap_mode="r") * 2
        result += 1
        joblib.dump(result, path("output", index))

    def run():
        # NumPy and file calls release the GIL, which is when joblib advises threads.
        parallel = joblib.Parallel(n_jobs=settings["threads"], prefer="threads")
        parallel(joblib.delayed(transform)(index) for index in range(settings["count"]))

    for index in range(settings["count"]):
        joblib.dump(element(index), path("input", index))
    return run, lambda index: joblib.load(path("output", index), mmap_mode="r")


run_trial(prepare)
