"""Maps 2x + 1 with dask over a zarr array that has one chunk per element."""

import os

import dask.array as da
import zarr
from map_trial import run_trial


def affine(block):
    # One temporary, where `2 * x + 1` on the dask array would make two.
    result = block * 2
    result += 1
    return result


def prepare(folder, element, settings):
    length = settings["bytes"] // 8

    def create(name):
        return zarr.create_array(
            os.path.join(folder, name),
            shape=(settings["count"], length),
            chunks=(1, length),
            dtype="f8",
            compressors=None,
        )

    source, target = create("input"), create("output")
    for index in range(settings["count"]):
        source[index : index + 1] = element(index)[None]

    def run():
        result = da.from_zarr(source).map_blocks(affine, dtype="f8")
        da.store(result, target, lock=False, scheduler="threads", num_workers=settings["threads"])

    return run, lambda index: target[index]


run_trial(prepare)
