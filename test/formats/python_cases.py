"""Python's side of python.check.js. Reads a JSON request, and prints the answer of the function that it names."""
import hashlib
import itertools
import json
import os
import shutil
import sys
import warnings
import zipfile

import numcodecs
import numpy as np
import safetensors
import safetensors.numpy
import xarray as xr
import zarr
from zarr import codecs
from zarr.codecs import numcodecs as wrapped

warnings.simplefilter('ignore')
DTYPES = '? i1 i2 i4 i8 u1 u2 u4 u8 f2 f4 f8 c8 c16 M8[ns] m8[25s]'.split()
SHAPES = [(), (0, 3), (7,), (5, 19), (6, 3, 1, 4)]
rng = np.random.default_rng(15)


def sample(code, shape):
    """Random bits, less the NaNs, whose payloads processors treat differently. One plain NaN is put back."""
    dtype = np.dtype(code)
    raw = rng.integers(0, 2 if dtype.kind == 'b' else 256, int(np.prod(shape)) * dtype.itemsize, dtype='u1')
    values = raw.view(dtype)
    if dtype.kind in 'fc':
        values[np.isnan(values)] = 0
        values[:1] = np.nan
    if dtype.kind in 'Mm':
        values[:] = rng.integers(-2**50, 2**50, values.shape).astype(dtype)
    return values.reshape(shape)


def smooth(code, shape):
    """Values that compress, with both near and far repeats."""
    count = int(np.prod(shape))
    return np.resize(np.cumsum(rng.integers(-2, 3, 2777)) // 3 + 60, count).astype(code).reshape(shape)


def summary(array):
    """What a block of the whole array must hold."""
    array = np.asarray(array)
    native = array.astype('f4' if array.dtype.name == 'float16' else array.dtype.newbyteorder('='))
    return {'dtype': array.dtype.name, 'shape': array.shape, 'data': hashlib.sha256(native.tobytes('C')).hexdigest()}


def load(path, key):
    if path.endswith('.npy'):
        return np.load(path)
    if path.endswith('.npz'):
        assert zipfile.ZipFile(path).testzip() is None
        return np.load(path)[key]
    if path.endswith('.safetensors'):
        return safetensors.safe_open(path, 'np').get_tensor(key)
    return (zarr.open_group(path, mode='r', use_consolidated=True)[key] if key else zarr.open_array(path, mode='r'))[...]


def write_numpy(folder):
    arrays = {
        f'{n} é': sample(np.dtype(code).newbyteorder(order), shape).copy(layout)
        for n, (code, order, shape, layout) in enumerate(itertools.product(DTYPES, '<>', SHAPES, 'CF'))
        if layout == 'C' or len(shape) > 1
    }
    arrays['large'] = smooth('f8', (700, 900))
    arrays['large F'] = sample('>i4', (900, 700)).copy('F')
    for save in [np.savez, np.savez_compressed]:
        path = f'{folder}/{save.__name__}.npz'
        save(path, words=np.array(['a', 'bc']), objects=np.array([{}]), **arrays)
        yield from ((path, key, array) for key, array in arrays.items())

    inner = [('ÿ', '>i2', (2, 3)), ('z', 'c8')]
    for align, layout in [(False, 'C'), (True, 'F')]:
        dtype = np.dtype([('a', 'u1'), ('name', 'U3'), (('title', "it's"), 'f8'), ('in', inner, (2,))], align=align)
        records = np.zeros((40, 3), dtype, layout)
        fields = {'a': records['a'], "it's": records["it's"], 'in/ÿ': records['in']['ÿ'], 'in/z': records['in']['z']}
        for field in fields.values():
            field[...] = sample(field.dtype, field.shape)
        np.save(f'{folder}/records{layout}.npy', records)
        np.savez_compressed(f'{folder}/records{layout}.npz', r=records)
        for key, field in fields.items():
            yield f'{folder}/records{layout}.npy', key, field
            yield f'{folder}/records{layout}.npz', f'r/{key}', field


def write_safetensors(folder):
    codes = [code for code in DTYPES if code[0] not in 'Mm' and code != 'c16']
    arrays = {f'layer.{code}.{n}': sample(code, shape) for code in codes for n, shape in enumerate(SHAPES)}
    safetensors.numpy.save_file(arrays, f'{folder}/model.safetensors', {'format': 'np'})
    yield from ((f'{folder}/model.safetensors', key, array) for key, array in arrays.items())


def zarr_cases(version):
    """Values, and the options with which to store them."""
    for code, order, layout in itertools.product(DTYPES, '<>', 'CF'):
        values = sample(np.dtype(code).newbyteorder(order), (5, 7, 3))
        options = {'order': layout} if version == 2 else {
            'filters': [codecs.TransposeCodec(order=(2, 0, 1))] * (layout == 'F'),
            'serializer': codecs.BytesCodec(endian='big' if order == '>' else 'little'),
        }
        yield values, {'chunks': (2, 4, 2), **options}
    for shape in SHAPES:
        yield sample('f4', shape), {}
    yield smooth('f4', (1200, 1100)), {'chunks': (1100, 1000), 'compressors': None}

    for name, shuffle, code in itertools.product(['blosclz', 'lz4', 'lz4hc', 'zlib', 'zstd'], range(3), ['u1', 'i2', 'f8']):
        blosc = numcodecs.Blosc(name, 5, shuffle, 40_000) if version == 2 else codecs.BloscCodec(
            cname=name, shuffle=['noshuffle', 'shuffle', 'bitshuffle'][shuffle])
        yield smooth(code, (301, 403)), {'chunks': (301, 400 if code == 'f8' else 211), 'compressors': blosc}
    source = numcodecs if version == 2 else wrapped
    compressors = [None, source.Zstd(level=3, checksum=True), source.GZip(), source.Zlib(), source.LZ4(), source.Blosc()]
    for compressor, values in itertools.product(compressors, [smooth('f4', (50, 60)), sample('u2', (50, 60))]):
        yield values, {'chunks': (32, 25), 'compressors': compressor}
    for code, step in [
        ('i4', source.Delta(dtype='i4', astype='i2')),
        ('i8', source.Delta(dtype='i8')),
        ('u1', source.Delta(dtype='u1')),
        ('f4', source.Delta(dtype='f4')),
        ('f8', source.FixedScaleOffset(offset=50, scale=7, dtype='f8', astype='i2')),
        ('f4', source.FixedScaleOffset(offset=0.1, scale=3.3, dtype='f4', astype='f4')),
        ('f4', source.BitRound(keepbits=4)),
    ]:
        yield (smooth('f8', (50, 60)) * 1.1).astype(code), {'chunks': (32, 25), 'filters': [step]}

    values = smooth('i4', (24, 20, 6))
    if version == 2:
        filters = [numcodecs.Delta('>i4'), numcodecs.Shuffle(4), numcodecs.CRC32C(), numcodecs.CRC32()]
        yield values.astype('>i4'), {'chunks': (7, 9, 4), 'order': 'F', 'filters': filters}
        yield values, {'chunks': (7, 9, 4), 'chunk_key_encoding': {'name': 'v2', 'separator': '/'}}
        return
    turn = codecs.TransposeCodec(order=(1, 2, 0))
    stack = [wrapped.Shuffle(elementsize=4), codecs.GzipCodec(), codecs.ZstdCodec(), codecs.Crc32cCodec()]
    yield values, {'chunks': (7, 9, 4), 'compressors': stack, 'filters': [turn, turn]}
    yield values, {'chunks': (7, 9, 4), 'filters': [turn, wrapped.Delta(dtype='i4')]}
    yield values, {'chunks': (7, 9, 4), 'chunk_key_encoding': {'name': 'default', 'separator': '.'}}
    for location, compressor in itertools.product(['start', 'end'], ['auto', None]):
        shards = {'shape': (10, 12, 4), 'index_location': location}
        yield values, {'chunks': (5, 4, 2), 'shards': shards, 'filters': [turn], 'compressors': compressor}
    nested = codecs.ShardingCodec(chunk_shape=(6, 2, 4), codecs=[codecs.ShardingCodec(chunk_shape=(3, 1, 2))])
    for compressor in [None, codecs.ZstdCodec()]:
        yield values, {'chunks': (12, 12, 4), 'filters': [turn], 'serializer': nested, 'compressors': compressor}


def write_zarr(folder):
    fills = {'u8': 2**64 - 1, 'i8': 1 - 2**63, 'f2': -1.5, 'f4': np.nan, '>f8': -np.inf, 'c8': 1 - 2j, '?': True, 'M8[s]': 'NaT'}
    for version in [2, 3]:
        path = f'{folder}/v{version}.zarr'
        group = zarr.create_group(path, zarr_format=version)
        arrays = []
        for values, options in zarr_cases(version):
            arrays.append(group.create_array(f'a b/{len(arrays)}', shape=values.shape, dtype=values.dtype, **options))
            arrays[-1][...] = values
        for (code, fill), shards in itertools.product(fills.items(), [None, (4, 4)][:version - 1]):
            options = {'chunks': (2, 2), 'shards': shards, 'fill_value': np.array(fill, code)[()]}
            arrays.append(group.create_array(str(len(arrays)), shape=(7, 6), dtype=code, **options))
            arrays[-1][1:3, :2] = sample(code, (2, 2))
        group.create_array('words', data=np.array(['a', 'bc']))
        zarr.consolidate_metadata(path)
        archive = shutil.make_archive(path, 'zip', folder, os.path.basename(path))
        for array in arrays:
            values = array[...]
            yield path, array.path, values
            yield archive, array.path, values


def dataset():
    heat = np.where(np.arange(24).reshape(4, 6) % 5, np.arange(24.0).reshape(4, 6), np.nan)
    return xr.Dataset(
        {'heat': (('y', 'x'), heat, {'units': '°C'}), 'count': (('y', 'x'), np.arange(24).reshape(4, 6))},
        {'x': np.arange(6.0), 'y': np.array(['2020-01-01', '2020-01-02', '2020-03-01', '2021-01-01'], 'M8[ns]')},
    )


def write_xarray(folder):
    for version in [2, 3]:
        path = f'{folder}/xarray{version}.zarr'
        dataset().to_zarr(path, zarr_format=version, encoding={'heat': {'chunks': (3, 4)}})
        yield from ((path, key, load(path, key)) for key in ['heat', 'count', 'x', 'y'])


def write(writer, folder):
    return [{'path': path, 'key': key, **summary(array)} for path, key, array in globals()[f'write_{writer}'](folder)]


def read(arrays):
    return [summary(load(array['path'], array['key'])) for array in arrays]


def compare_datasets(paths):
    for path in paths:
        xr.testing.assert_identical(xr.open_zarr(path, chunks=None).load(), dataset())
    return len(paths)


def dimensions(path):
    return {key: array.dims for key, array in xr.open_zarr(path, chunks=None).items()}


if __name__ == '__main__':
    name, *arguments = json.load(sys.stdin)
    json.dump(globals()[name](*arguments), sys.stdout)
