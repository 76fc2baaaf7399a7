"""Make a tile readable only with the metadata that it was written for.

Zarr has too few ways to name tiles for each generation of a store to have its own, and none of
its standard checksums takes a key. So a generation draws a random *seal*, which spells out a
sequence of standard codecs that all its tiles pass through. A reader with the metadata of another
generation, or of another store, tries to undo them in the wrong order, and gets an error where it
would have got another cell's number. The last codec is a checksum, which catches damage.
"""

import secrets
import zlib
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import google_crc32c
from numcodecs import Zstd

_LAYERS = 12
"""Two seals agree once in 3 ** 12 = 531,441 times. A layer costs Zarr 0.2 ms for each tile."""

_GZIP = 16 + zlib.MAX_WBITS
_FASTEST = -100  # what is compressed already is only copied


class _Codec(NamedTuple):
    """Called directly, which is several times as quick as through Zarr."""

    metadata: dict[str, Any]
    encode: Callable[[bytes], bytes]
    decode: Callable[[bytes], bytes]


def _zstd(level: int) -> _Codec:
    metadata = {"name": "zstd", "configuration": {"level": level, "checksum": False}}
    return _Codec(metadata, Zstd(level).encode, Zstd(level).decode)


def _with_checksum(content: bytes) -> bytes:
    return content + int(google_crc32c.value(content)).to_bytes(4, "little")


def _without_checksum(content: bytes) -> bytes:
    if _with_checksum(inner := content[:-4]) != content:
        raise ValueError("its checksum is wrong")
    return inner


_COMPRESSOR = _zstd(0)
_CHECKSUM = _Codec({"name": "crc32c"}, _with_checksum, _without_checksum)
_WRAPPER = _Codec(
    {"name": "gzip", "configuration": {"level": 0}},
    lambda content: zlib.compress(content, 0, _GZIP),
    lambda content: zlib.decompress(content, _GZIP),
)
_ALPHABET = (_CHECKSUM, _WRAPPER, _zstd(_FASTEST))


def new_seal() -> str:
    return secrets.token_hex(8)


@cache
def _sequence(seal: str) -> tuple[_Codec, ...]:
    """Format 1 has the empty seal. Its readers stop at the last wrapper of any other."""
    if not seal:
        return (_COMPRESSOR,)
    number, base = int(seal, 16), len(_ALPHABET)
    word = (_ALPHABET[number // base**place % base] for place in range(_LAYERS))
    return (_COMPRESSOR, *word, _WRAPPER, _CHECKSUM)


def codecs(seal: str) -> list[dict[str, Any]]:
    """As an array's metadata lists them."""
    return [codec.metadata for codec in _sequence(seal)]


def wrap(seal: str, content: bytes) -> bytes:
    for codec in _sequence(seal):
        content = codec.encode(content)
    return content


def unwrap(seal: str, content: bytes) -> bytes:
    """Raises ValueError for what is damaged, or has another seal."""
    try:
        for codec in reversed(_sequence(seal)):
            content = codec.decode(content)
    except (RuntimeError, zlib.error) as error:
        raise ValueError(error) from error
    except MemoryError as error:
        if seal:  # its checksum was right, so memory really is short
            raise
        raise ValueError("it states an impossible size") from error
    return content
