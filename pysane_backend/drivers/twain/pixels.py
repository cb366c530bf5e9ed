"""Strips of memory transfers and bitmaps of native ones, as bands."""

import struct
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from pysane_backend.drivers.twain import codes
from pysane_backend.drivers.twain.source import ImageInfo, Strip
from pysane_backend.errors import DeviceError, UnsupportedError
from pysane_backend.frame import Band, Frame

MAX_SIDE = 1 << 20
_BAND_BYTES = 1 << 20
_BITMAP_HEADER = struct.Struct("<IiiHHIIiiI4x")
_PLAIN, _MASKED = 0, 3
_USUAL_MASKS = struct.pack("<III", 0xFF0000, 0xFF00, 0xFF)
_INCHES_PER_METRE = 39.3701


def _indices(rows: Band, width: int, bits: int, *, low_bit_first: bool = False) -> Band:
    """Samples of 1, 4 or 8 bits, one to a byte."""
    if bits == 1:
        return np.unpackbits(
            rows, axis=1, count=width, bitorder="little" if low_bit_first else "big"
        )
    if bits == 4:
        rows = np.stack((rows >> 4, rows & 15), axis=2).reshape(len(rows), -1)
    return rows[:, :width]


def _samples(rows: Band, width: int, channels: int, depth: int) -> Band:
    used = np.ascontiguousarray(rows[:, : width * channels * depth // 8])
    return used.view("<u2" if depth == 16 else np.uint8).reshape(len(rows), width, channels)


def _check_size(width: int, height: int, least_height: int = 0) -> None:
    if not (0 < width <= MAX_SIDE and least_height <= height <= MAX_SIDE):
        raise DeviceError(f"the TWAIN driver announces an image of {width} x {height} pixels")


@dataclass(frozen=True)
class StripFormat:
    info: ImageInfo
    zero_is_white: bool = False
    low_bit_first: bool = False

    @property
    def _channels(self) -> int:
        return 3 if self.info.pixel_type == codes.RGB else 1

    @property
    def _bits(self) -> int:
        """Of a sample. Some sources count those where they should count a pixel's."""
        bits = self.info.bits_per_pixel
        return bits // 3 if self._channels == 3 and bits > 16 else bits

    def frame(self, first: Strip) -> Frame:
        """Its height is 0 if unknown."""
        info = self.info
        depths = (8, 16) if self._channels == 3 else (1, 4, 8, 16)
        if not 0 <= info.pixel_type <= codes.RGB or self._bits not in depths:
            raise UnsupportedError(
                f"pixel type {info.pixel_type} with {info.bits_per_pixel} bits cannot be read "
                "from a memory transfer; try `transfer = native`"
            )
        width, height = info.width if info.width > 0 else first.columns or 0, max(info.height, 0)
        _check_size(width, height)
        return Frame(width, height, self._channels, 8 if self._bits == 4 else self._bits, info.dpi)

    def band(self, strip: Strip, width: int) -> Band:
        used, stride = (width * self._channels * self._bits + 7) // 8, strip.bytes_per_row
        # Rows may be too large in the last strip, and the last row may lack its padding.
        count = (len(strip.data) + stride - used) // stride if stride >= used else 0
        if strip.compression not in (0, 0xFFFF) or (strip.columns or width) < width or not count:
            raise UnsupportedError(
                "the TWAIN driver sends compressed data, tiles or broken rows; "
                "try `transfer = native`"
            )
        shape = (min(count, strip.rows or count), used)
        rows: Band = np.ndarray(shape, np.uint8, strip.data, strides=(stride, 1))
        if self._bits < 8:
            indices = _indices(rows, width, self._bits, low_bit_first=self.low_bit_first)
            band = indices[..., None] * np.uint8(255 // (2**self._bits - 1))
        else:
            band = _samples(rows, width, self._channels, self._bits)
        return ~band if self.zero_is_white else band


class Bitmap:
    """A device-independent bitmap, read piece by piece through `read(offset, length)`."""

    def __init__(
        self, read: Callable[[int, int], bytes], size: int, dpi: float, zero_is_white: bool = False
    ) -> None:
        if size < _BITMAP_HEADER.size:
            raise DeviceError("the TWAIN driver gave no bitmap")
        self._read = read
        fields = _BITMAP_HEADER.unpack(read(0, _BITMAP_HEADER.size))
        start, width, height, _, bits, compression, _, per_metre, _, colors = fields
        _check_size(width, abs(height), least_height=1)
        if compression == _MASKED and bits == 32 and read(40, 12) == _USUAL_MASKS:
            start, compression = max(start, 52), _PLAIN
        if compression != _PLAIN or bits not in (1, 4, 8, 24, 32, 48) or start < 40:
            raise UnsupportedError(
                f"a bitmap of {bits} bits with compression {compression} cannot be read; "
                "try `transfer = memory`"
            )
        self._bits, self._bottom_up = bits, height > 0
        self._stride = (width * bits + 31) // 32 * 4
        spare = size - start - self._stride * abs(height)
        if not colors and bits <= 8 and spare >= 4 << bits:
            colors = 1 << bits
        if spare < 4 * colors:
            raise DeviceError("the TWAIN driver's bitmap is shorter than its header says")
        self._start = start + 4 * colors
        self._palette = self._read_palette(start, colors, zero_is_white) if bits <= 8 else None
        channels, depth = 3, 16 if bits == 48 else 8
        if self._palette is not None:
            channels = self._palette.shape[1]
            if bits == 1 and channels == 1:
                depth, darker = 1, self._palette.argmin()
                self._palette = np.where(np.arange(2)[:, None] == darker, 0, 255).astype(np.uint8)
        dpi = round(per_metre / _INCHES_PER_METRE) if per_metre > 0 and dpi <= 0 else dpi
        self.frame = Frame(width, abs(height), channels, depth, dpi)

    def _read_palette(self, start: int, colors: int, zero_is_white: bool) -> Band:
        """A row for each index: one gray value, or RGB. A stored palette outranks the flavor."""
        count = 1 << self._bits
        if not colors:
            ramp = np.linspace(0, 255, count).round().astype(np.uint8)[:, None]
            return ~ramp if zero_is_white else ramp
        stored = np.frombuffer(self._read(start, 4 * min(colors, count)), np.uint8).reshape(-1, 4)
        palette = np.zeros((count, 3), np.uint8)
        palette[: len(stored)] = stored[:, 2::-1]
        return palette[:, :1] if (palette == palette[:, :1]).all() else palette

    def bands(self) -> Iterator[Band]:
        width, height = self.frame.width, self.frame.height
        step = max(1, _BAND_BYTES // self._stride)
        for top in range(0, height, step):
            count = min(step, height - top)
            first = height - top - count if self._bottom_up else top
            data = self._read(self._start + first * self._stride, count * self._stride)
            rows = np.frombuffer(data, np.uint8).reshape(count, self._stride)
            rows = rows[::-1] if self._bottom_up else rows
            if self._palette is not None:
                yield self._palette.take(_indices(rows, width, self._bits), axis=0)
            else:
                stored = _samples(rows, width, 4 if self._bits == 32 else 3, self.frame.depth)
                yield np.stack([stored[..., channel] for channel in (2, 1, 0)], axis=2)
