"""Applies each operation on standard input, a line of JSON, with NumPy, and prints a line for its result."""

import base64
import json
import sys
import warnings

import numpy as np

NAMES = {
    "floorDivide": "floor_divide",
    "pow": "power",
    "notEqual": "not_equal",
    "lessEqual": "less_equal",
    "greaterEqual": "greater_equal",
    "logicalAnd": "logical_and",
    "logicalOr": "logical_or",
    "logicalNot": "logical_not",
    "isNaN": "isnan",
    "isFinite": "isfinite",
}
REDUCTIONS = {"sum", "prod", "min", "max", "mean", "var", "std", "argmin", "argmax", "any", "all"}

# NumPy's own rounding in these is too coarse to judge by, so their values are taken again in long doubles.
ROUNDED = {"exp", "log", "sin", "cos", "tanh", "pow", "sum", "prod", "mean", "var", "std", "matmul", "tensordot"}


def stored_as(dtype):
    return "float32" if dtype == "float16" else dtype


def decode(operand):
    if isinstance(operand, str):
        number = float(operand)
        return int(number) if number.is_integer() else number
    if isinstance(operand, bool):
        return operand
    data = np.frombuffer(base64.b64decode(operand["data"]), stored_as(operand["dtype"]))
    return data.astype(operand["dtype"]).reshape(operand["shape"])


def encode(result):
    data = result.astype(stored_as(result.dtype.name)).tobytes()
    return {"dtype": result.dtype.name, "shape": result.shape, "data": base64.b64encode(data).decode()}


def to_index(part):
    if isinstance(part, int):
        return part
    return slice(*((part or {}).get(name) for name in ("start", "end", "step")))


def topk(x, k, axis, largest, part):
    if largest:
        reversed_order = np.argsort(np.flip(x, axis), axis, kind="stable")
        order = x.shape[axis] - 1 - np.flip(reversed_order, axis)
    else:
        order = np.argsort(x, axis, kind="stable")
    indices = np.take(order, range(k), axis)
    return indices if part == "indices" else np.take_along_axis(x, indices, axis)


def sum_of_corners(x, overlap, boundary):
    mode = {"mode": boundary} if isinstance(boundary, str) else {"constant_values": boundary}
    padded = np.pad(x, [(n, n) for n in overlap], **mode).astype("float64")
    before, after = (tuple(slice(k * n, k * n + size) for n, size in zip(overlap, x.shape)) for k in (0, 2))
    return padded[before] + padded[after]


OTHERS = {
    "astype": lambda x, dtype: x.astype(dtype),
    "select": lambda x, selection: x[tuple(map(to_index, selection))],
    "slice": lambda x, start=None, end=None: x[start:end],
    "take": lambda x, indices, axis: np.take(x, np.array(indices, int), axis),
    "rechunk": lambda x, chunks: x,
    "concat": lambda *arrays, axis: np.concatenate(arrays, axis),
    "stack": lambda *arrays, axis: np.stack(arrays, axis),
    "topk": topk,
    "histogram": lambda x, part, **options: np.histogram(x, **options)[part == "edges"],
    "mapChunks": sum_of_corners,
}


def apply(op, operands, options):
    if op in OTHERS:
        return np.asarray(OTHERS[op](*operands, **options))
    options = dict(options)
    if op in REDUCTIONS and isinstance(options.get("axis"), list):
        options["axis"] = tuple(options["axis"])
    name = "nan" + op if options.pop("skipNaN", False) else NAMES.get(op, op)
    return np.asarray(getattr(np, name)(*operands, **options))


def answer(op, operands, options):
    try:
        result = apply(op, operands, options)
    except (TypeError, ValueError, OverflowError) as error:
        return {"error": repr(error)}
    is_root = op == "pow" and isinstance(operands[1], float) and operands[1] == 0.5
    if op in ROUNDED and result.dtype.kind == "f":
        longs = [np.asarray(x).astype(result.dtype).astype(np.longdouble) for x in operands]
        if op in ("var", "std"):
            longs = [np.asarray(x - pivot(x, options)) for x in longs]
        exact = np.asarray(np.sqrt(longs[0]) if is_root else apply(op, longs, options)).astype(result.dtype)
        # glibc's powl is wrong for an infinity to the power -2**63.
        result = np.where(np.isinf(longs[0]) & ~np.asarray(is_root), result, exact) if op == "pow" else exact
    return encode(result)


def pivot(x, options):
    """A value of each line to measure from, since even a long double can't hold the mean of close numbers."""
    axis = options.get("axis")
    axis = tuple(axis) if isinstance(axis, list) else axis
    return np.max(x, axis, keepdims=True, where=np.isfinite(x), initial=-np.finfo("float64").max)


assert int(np.__version__.split(".")[0]) >= 2
warnings.simplefilter("ignore")
for line in sys.stdin:
    case = json.loads(line)
    print(json.dumps(answer(case["op"], [decode(x) for x in case["operands"]], case["options"])))
