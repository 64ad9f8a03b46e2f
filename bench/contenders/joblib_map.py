"""Maps 2x + 1, or adds two arrays, over one joblib file per element."""

import os

import joblib
from map_trial import run_trial


def prepare(folder, element, settings):
    def path(kind, index):
        return os.path.join(folder, f"{kind}-{index}.joblib")

    def transform(index):
        x = joblib.load(path("input", index), mmap_mode="r")
        if settings.get("adds"):
            result = x + joblib.load(path("other", index), mmap_mode="r")
        else:
            result = x * 2
            result += 1
        joblib.dump(result, path("output", index))

    def run():
        # NumPy and file calls release the GIL, which is when joblib advises threads.
        parallel = joblib.Parallel(n_jobs=settings["threads"], prefer="threads")
        parallel(joblib.delayed(transform)(index) for index in range(settings["count"]))

    for index in range(settings["count"]):
        joblib.dump(element(index), path("input", index))
        if settings.get("adds"):
            joblib.dump(2 * element(index) + 1, path("other", index))
    return run, lambda index: joblib.load(path("output", index), mmap_mode="r")


run_trial(prepare)
