"""NumPy's side of numpy.check.js. Applies the function that its argument names to a JSON list of paths."""
import hashlib
import json
import os
import sys

import numpy as np

DTYPES = '? i1 i2 i4 i8 u1 u2 u4 u8 f2 f4 f8 c8 c16 M8[ns] M8[D] m8[25s] m8'.split()
SHAPES = [(), (0,), (0, 3), (4, 0), (7,), (5, 19), (6, 3, 1, 4)]


def sample(rng, dtype, shape):
    """Random bits, so NaNs with payloads and subnormals too, after the values that tend to get lost."""
    count = int(np.prod(shape))
    raw = rng.integers(0, 2 if dtype.kind == 'b' else 256, count * dtype.itemsize, dtype='u1')
    values = raw.view(dtype)
    special = {'f': [-0.0, np.nan, np.inf], 'c': [complex(-0.0, np.nan)], 'M': ['NaT'], 'm': ['NaT']}
    for n, value in enumerate(special.get(dtype.kind, [])[:count]):
        values[n] = value
    return values.reshape(shape)


def write(folder):
    rng = np.random.default_rng(6)
    arrays = [
        sample(rng, np.dtype(code).newbyteorder(order), shape).copy(layout)
        for code in DTYPES
        for order in '<>'
        for shape in SHAPES
        for layout in ('CF' if len(shape) > 1 and 0 not in shape else 'C')
    ]
    arrays += [sample(rng, np.dtype('>f8'), shape).copy('F') for shape in [(2100, 2300), (700_000, 3), (90, 200, 130)]]
    files = {'numeric': [], 'refused': {}}
    for n, array in enumerate(arrays):
        files['numeric'].append(os.path.join(folder, f'{n}.npy'))
        with open(files['numeric'][-1], 'wb') as file:
            np.lib.format.write_array(file, array, version=(1 + n % 3, 0))
    refused = {
        'strings': np.array(['a', 'bc']),
        'records': np.zeros(2, [('x', 'f4'), ("it's", [('y', 'i2', (2,))])]),
        'pickled': np.array([{}, None], dtype=object),
    }
    for n, (cause, array) in enumerate(refused.items()):
        files['refused'][cause] = os.path.join(folder, f'refused{n}.npy')
        np.save(files['refused'][cause], array)
    files['refused']['zip archive'] = os.path.join(folder, 'archive.npz')
    np.savez(files['refused']['zip archive'], a=np.arange(3))
    return files


def describe(path):
    """What a block of the whole file must hold, or None if the file is not numeric."""
    array = np.load(path)
    if array.dtype.kind not in 'biufcmM':
        return None
    native = array if array.dtype.isnative else array.byteswap().view(array.dtype.newbyteorder('='))
    widened = native.astype('f4') if array.dtype.name == 'float16' else native.copy()
    if array.dtype.name == 'float16':
        widened[np.isnan(widened)] = np.nan  # Processors differ on what widening does to a payload.
    return {
        'dtype': array.dtype.name,
        'shape': array.shape,
        'data': hashlib.sha256(widened.tobytes('C')).hexdigest(),
        'bits': hashlib.sha256(native.tobytes('C')).hexdigest(),
    }


def narrow(path):
    """The float16 bits that NumPy rounds a float32 file to."""
    with np.errstate(over='ignore'):
        return hashlib.sha256(np.load(path).astype('f2').tobytes()).hexdigest()


if __name__ == '__main__':
    action = {'write': write, 'describe': describe, 'narrow': narrow}[sys.argv[1]]
    json.dump([action(path) for path in json.load(sys.stdin)], sys.stdout)
