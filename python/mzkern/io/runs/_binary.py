"""Decodes one binary array of mzML, imzML or mzXML, never far past the size that it declares."""

import itertools
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from mzkern._extras import require
from mzkern._typing import Doubles

MAX_POINTS = 100_000_000  # in one scan
# Some writers declare a wrong length, which does no harm while the array is small.
_ALWAYS_ALLOWED_BYTES = 16 << 20
_HEADER_BYTES = 16  # of numpress, and of a dictionary
_MOST_BYTES_A_NUMBER = 12  # a double in a dictionary, and its index
_XZ_MEMORY = 256 << 20  # four times what its highest preset needs

Compression = Literal["", "zlib", "zstd", "xz", "lz4"]
Transform = Literal["", "shuffle", "dictionary", "delta", "linear"]


@dataclass(frozen=True)
class Encoding:
    """How the numbers of one array are stored."""

    dtype: str
    compression: Compression = ""
    numpress: Callable[[bytes], Doubles] | None = None
    transform: Transform = ""

    def decode(self, data: bytes, declared_length: int) -> Doubles:
        """Return the numbers, or raise a ValueError that says what is wrong with the array."""
        check_length(declared_length)
        if not data:
            return np.empty(0)
        if self.compression:
            declared_bytes = _MOST_BYTES_A_NUMBER * declared_length + _HEADER_BYTES
            data = _expand(data, self.compression, max(declared_bytes, _ALWAYS_ALLOWED_BYTES))
        if self.numpress:
            check_length(len(data) // 5)  # no number takes more
            return self.numpress(data) if data else np.empty(0)
        if self.transform == "dictionary" and data:
            values = _looked_up(data, self.dtype, declared_length)
        else:
            values = _numbers(data, self.dtype, shuffled=self.transform == "shuffle")
        with np.errstate(invalid="ignore", over="ignore"):
            if self.transform in ("delta", "linear"):
                values = _unpredicted(values, self.transform)
            return values.astype(np.float64)


def check_length(points: float) -> None:
    """Refuse a number of points that no scan can have."""
    if not 0 <= points <= MAX_POINTS:
        raise ValueError(f"{points:,.0f} points are outside the limit of {MAX_POINTS:,} a scan")


def check_points(mz: Doubles, intensity: Doubles, declared_length: float) -> None:
    """Refuse arrays that cannot be the points of one spectrum."""
    if len(mz) != len(intensity):
        raise ValueError(f"there are {len(mz)} m/z values but {len(intensity)} intensities")
    if declared_length and not len(mz):
        raise ValueError(f"{declared_length:.0f} points are declared, but the arrays are empty")
    if not np.isfinite(mz).all():
        raise ValueError("some m/z values are not finite")


def _expand(data: bytes, compression: Compression, limit: int) -> bytes:
    if compression in ("zstd", "lz4"):
        require("cramjam", f"Reading arrays with {compression} compression")
        import cramjam

        codec: Any = getattr(cramjam, compression)
        is_block = compression == "lz4" and not data.startswith(b"\x04\x22\x4d\x18")
        room = np.empty(limit, np.uint8)  # takes memory only where it is written
        try:
            if is_block:
                return room[: codec.decompress_block_into(data, room, output_len=limit)].tobytes()
            return room[: codec.decompress_into(data, room)].tobytes()
        except cramjam.DecompressionError:
            raise ValueError(
                "a compressed array is damaged, or expands far past its declared length"
            ) from None
    import lzma

    inflater: Any = zlib.decompressobj()
    if compression == "xz":
        inflater = lzma.LZMADecompressor(memlimit=_XZ_MEMORY)
    try:
        inflated: bytes = inflater.decompress(data, limit + 1)
    except (zlib.error, lzma.LZMAError) as error:
        raise ValueError(f"a compressed array is damaged ({error})") from None
    if len(inflated) > limit:
        raise ValueError("a compressed array expands far past its declared length")
    if not inflater.eof:
        raise ValueError("a compressed array is cut short")
    return inflated


def _numbers(data: bytes, dtype: str, *, shuffled: bool) -> NDArray[Any]:
    """Shuffled bytes hold the first byte of every number, then the second, and so on."""
    if len(data) % (width := np.dtype(dtype).itemsize):
        raise ValueError("a binary array ends in the middle of a number")
    if shuffled:
        data = np.frombuffer(data, np.uint8).reshape(width, len(data) // width).T.tobytes()
    return np.frombuffer(data, dtype)


def _looked_up(data: bytes, dtype: str, length: int) -> NDArray[Any]:
    """Two counts, the distinct values and then an index a point; both lists are shuffled."""
    start, distinct = (int.from_bytes(data[at : at + 8], "little") for at in (0, 8))
    values = _numbers(data[_HEADER_BYTES:start], dtype, shuffled=True)
    width, rest = divmod(len(data) - start, max(length, 1))
    if len(values) == distinct == length == 0:
        return values
    if len(values) == distinct and width in (1, 2, 4, 8) and not rest:
        indices = _numbers(data[start:], f"<u{width}", shuffled=True)
        if indices.max() < distinct:
            looked_up: NDArray[Any] = values[indices]
            return looked_up
    raise ValueError("a dictionary-encoded array is damaged")


def _unpredicted(values: NDArray[Any], transform: Transform) -> NDArray[Any]:
    """Undo a prediction step by step, in the array's own precision, as its writer did."""
    if len(values) < 3:
        return values
    first, second = values[:2]
    if transform == "delta":
        rest = itertools.accumulate(values[2:], lambda a, b: b + a - first, initial=second)
        return np.array([first, *rest])
    restored = [first, second]
    for value in values[2:]:
        restored.append(value + 2 * restored[-1] - restored[-2] - second)
    return np.array(restored)
