"""Pixels as the records of the row stream."""

from collections.abc import Iterator

import numpy as np
from imagecodecs import packbits_encode

from pysane_backend.drivers.brother.protocol import Mode, Scan
from pysane_backend.frame import Band
from pysane_backend.imaging.tone import to_gray

_DITHER = np.array([[0, 8, 2, 10], [12, 4, 14, 6], [3, 11, 1, 9], [15, 7, 13, 5]]) * 16 + 8


def record(header: int, payload: bytes) -> bytes:
    return bytes((header,)) + len(payload).to_bytes(2, "little") + payload


def lines(band: Band, top: int, scan: Scan, *, neutral: int, compress: bool) -> Iterator[bytes]:
    """The records of each line of an RGB band. `neutral` is the brightness that changes nothing."""
    samples = _samples(band, top, scan, neutral)
    headers = (0x44, 0x48, 0x4C) if scan.mode is Mode.COLOR else (0x40,)
    white = bytes([0 if scan.mode.depth == 1 else 255]) * samples.shape[1]
    for line in samples:
        rows = [line[:, channel].tobytes() for channel in range(len(headers))]
        if compress and all(row == white for row in rows):
            yield b"\0"
        else:
            yield b"".join(map(_shortest if compress else record, headers, rows))


def _shortest(header: int, row: bytes) -> bytes:
    packed = bytes(packbits_encode(row))
    return record(header | 2, packed) if len(packed) < len(row) else record(header, row)


def _samples(band: Band, top: int, scan: Scan, neutral: int) -> Band:
    if scan.mode is not Mode.COLOR:
        band = to_gray(band)
    if scan.brightness != neutral:
        band = (band.astype(np.int16) + 2 * (scan.brightness - neutral)).clip(0, 255)
    if scan.mode.depth == 8:
        return band.astype(np.uint8, copy=False)
    gray = band[..., 0]
    if scan.mode is Mode.HALFTONE:
        # An ordered pattern stands in for the scanner's error diffusion.
        black = gray < _DITHER[np.arange(top, top + len(gray)) % 4][:, np.arange(scan.width) % 4]
    else:
        black = gray < 128
    return np.packbits(black, axis=1)[..., None]
