"""Writes seeded arrays of every type, with what NumPy prints for each, as JSON."""

import base64
import json

import numpy as np

random = np.random.default_rng(1)
SHAPES = [(), (), (1,), (4,), (40,), (2, 0), (3, 4), (2, 30), (2, 3, 2), (1001,), (40, 30), (7, 2, 8, 9)]
UNITS = ["Y", "M", "W", "D", "h", "15m", "s", "ms", "ns", "as"]
DTYPES = "? i1 u2 i8 u8".split() + 12 * "f2 f4 f8 c8 c16".split() + [f"{k}8[{u}]" for k in "mM" for u in UNITS]


def floats(size):
    values = random.uniform(0.1, 1, size) * random.choice([1, random.choice([1, -1])], size)
    values *= 10.0 ** random.choice([-120, -6, -4, -2, 0, 0, 1, 2, 3, 5, 7, 9, 17])
    if random.random() < 0.3:
        values *= 10.0 ** random.integers(0, 4, size)
    if random.random() < 0.4:
        steps = random.choice([1, 4, 10, 512])
        values = np.round(values * steps) / steps
    if random.random() < 0.3:
        values[random.random(size) < 0.3] = random.choice([np.nan, np.inf, -np.inf, 0, -0.0])
    return values


def make(dtype, size):
    if dtype.kind in "fc":
        return floats(2 * size).view("c16").astype(dtype) if dtype.kind == "c" else floats(size).astype(dtype)
    values = random.integers(-1000, 1000, size) * random.choice([1, 7, 100_003])
    if dtype.kind in "mM":
        values[random.random(size) < 0.1] = -(2**63)
    return (values > 0 if dtype.kind == "b" else values).astype(dtype)


cases = []
with np.errstate(all="ignore"):
    for dtype in map(np.dtype, DTYPES):
        for shape in SHAPES:
            array = make(dtype, int(np.prod(shape))).reshape(shape)
            data = base64.b64encode((array.astype("f4") if dtype == "f2" else array).tobytes()).decode()
            cases.append({"dtype": dtype.name, "shape": shape, "data": data, "text": str(array)})
print(json.dumps(cases))
