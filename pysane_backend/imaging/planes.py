"""From a sensor's planes to interleaved bands: shading, and widening to square pixels."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from pysane_backend.frame import Band

_CHUNK_SAMPLES = 1 << 16
"""Keeps the intermediate floats in the processor's cache."""


def interleave(planes: Sequence[Band], gains: NDArray[np.float32] | None = None) -> Band:
    """Join (rows, width) planes, each column times its gain, rounded and clamped."""
    rows, width = planes[0].shape
    band = np.empty((rows, width, len(planes)), planes[0].dtype.type)
    step = max(1, _CHUNK_SAMPLES // width)
    scratch = np.empty((step, width), np.float32)
    ceiling = np.float32(np.iinfo(band.dtype).max)
    for top in range(0, rows, step):
        for channel, plane in enumerate(planes):
            chunk = plane[top : top + step]
            if gains is not None:
                values = scratch[: len(chunk)]
                np.copyto(values, chunk)
                values *= gains[channel]
                values += np.float32(0.5)
                chunk = (
                    np.minimum(values, ceiling, out=values) if values.max() > ceiling else values
                )
            band[top : top + step, :, channel] = chunk
    return band


def widen(band: Band, width: int) -> Band:
    """Stretch the rows to `width` pixels by linear interpolation."""
    rows, narrow, channels = band.shape
    position = np.clip((np.arange(width) + 0.5) * narrow / width - 0.5, 0, narrow - 1)
    left = position.astype(np.intp)
    weight = np.repeat(position - left, channels).astype(np.float32)
    first, second = (
        (column[:, None] * channels + np.arange(channels)).ravel()
        for column in (left, np.minimum(left + 1, narrow - 1))
    )
    flat = band.reshape(rows, -1)
    wide = np.empty((rows, width * channels), band.dtype)
    for row, values in enumerate(flat):
        low, high = (
            values.take(index, mode="wrap").astype(np.float32) for index in (first, second)
        )
        wide[row] = low + (high - low) * weight + np.float32(0.5)
    return wide.reshape(rows, width, channels)
