"""Reads an array's element files by docs/format.md alone, and prints each part's type and SHA-256 as JSON."""

import hashlib
import json
import struct
import sys
import zlib
from pathlib import Path

import numpy as np
from numcodecs import LZ4, Zstd


def decompress(codec, stored, length):
    if codec == 1:
        return bytes(Zstd().decode(stored))
    assert codec == 2
    # numcodecs wants the plain length before a bare LZ4 block.
    return bytes(LZ4().decode(struct.pack("<I", length) + stored))


def unshuffle(block, width):
    whole = len(block) // width * width
    return np.frombuffer(block[:whole], "u1").reshape(width, -1).T.tobytes() + block[whole:]


def six(data, at):
    return int.from_bytes(data[at : at + 6], "little")


def read_body(data, version, table, header_length, length):
    if version == 1:
        body = data[header_length:]
        for n, start in enumerate(range(0, length, 2**19)):
            assert zlib.crc32(body[start : start + 2**19]) == struct.unpack_from("<I", data, table + 4 * n)[0]
        return body
    (block_size,) = struct.unpack_from("<I", data, table)
    blocks, running = [], 0
    for n, start in enumerate(range(0, length, block_size)):
        entry = table + 4 + 20 * n
        codec, width, size, checksum, stored_checksum = struct.unpack_from("<BBIII", data, entry + 6)
        block = data[six(data, entry) :][:size]
        if codec:
            assert zlib.crc32(block) == stored_checksum
            block = unshuffle(decompress(codec, block, min(block_size, length - start)), width)
        running = zlib.crc32(block, running)
        assert running == checksum
        blocks.append(block)
    return b"".join(blocks)


def read_parts(path, store_id):
    data = path.read_bytes()
    magic, version, _, file_id, slot, count, header_length, checksum = struct.unpack_from("<4sHH8sQIII", data)
    assert (magic, file_id.hex(), slot, checksum) == (b"\x89SEA", store_id, int(path.stem), zlib.crc32(data[:32]))
    assert version in (1, 2)
    assert zlib.crc32(data[36 : header_length - 4]) == struct.unpack_from("<I", data, header_length - 4)[0]
    parts, end = [], 0
    for at in range(36, 36 + 8 * count, 8):
        start = -(-end // 16) * 16
        end = start + six(data, at)
        parts.append((struct.unpack_from("<H", data, at + 6)[0], start, end))
    body = read_body(data, version, 36 + 8 * count, header_length, end)
    assert len(body) == end
    return [[kind, hashlib.sha256(body[start:stop]).hexdigest()] for kind, start, stop in parts]


def read_store(folder):
    manifest = json.loads((folder / "store.json").read_text("utf-8"))
    assert manifest["version"] <= 2
    return {path.stem: read_parts(path, manifest["id"]) for path in folder.rglob("*.bin")}


print(json.dumps(read_store(Path(sys.argv[1]))))
