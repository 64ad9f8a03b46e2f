"""Maps 2x + 1, or adds two arrays, with dask over zarr arrays that have one chunk per element."""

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

    source, other, target = create("input"), create("other"), create("output")
    for index in range(settings["count"]):
        source[index : index + 1] = element(index)[None]
        if settings.get("adds"):
            other[index : index + 1] = 2 * element(index)[None] + 1

    def run():
        x = da.from_zarr(source)
        result = x + da.from_zarr(other) if settings.get("adds") else x.map_blocks(affine, dtype="f8")
        da.store(result, target, lock=False, scheduler="threads", num_workers=settings["threads"])

    return run, lambda index: target[index]


run_trial(prepare)
