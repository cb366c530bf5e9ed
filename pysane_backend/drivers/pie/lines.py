"""Sorting tagged lines into planes.

The sensor's colour rows lie apart, so a stream opens with lines of one colour and ends with
those of another. The n-th line of each tag belongs to row n, whatever the order.
"""

import numpy as np

from pysane_backend.drivers.pie.protocol import CHANNELS, TAG_BYTES
from pysane_backend.errors import DeviceError
from pysane_backend.frame import Band

MAX_LEAD = 1024
"""How many rows one colour may be ahead; about 32 are usual at 7200 dpi."""


class LineSorter:
    def __init__(self, channels: int, samples: int, depth: int) -> None:
        self._tags = CHANNELS[:channels].encode()
        self._dtype = np.dtype("<u2" if depth == 16 else np.uint8)
        self.line_bytes = TAG_BYTES + samples * self._dtype.itemsize
        self._waiting: list[Band] = [np.empty((0, samples), self._dtype)] * channels

    def feed(self, data: bytes | memoryview) -> list[Band]:
        """Take whole lines; return one (rows, samples) plane per channel of the completed rows."""
        if len(data) % self.line_bytes:
            raise DeviceError("the image data ends inside a line")
        lines = np.frombuffer(data, np.uint8).reshape(-1, self.line_bytes)
        chosen = [np.flatnonzero((lines[:, 0] == tag) & (lines[:, 1] == tag)) for tag in self._tags]
        if sum(map(len, chosen)) != len(lines):
            raise DeviceError("the image data is garbled: a line has no valid colour tag")
        samples = lines[:, TAG_BYTES:].view(self._dtype)
        planes = [
            _append(waiting, samples, indices)
            for waiting, indices in zip(self._waiting, chosen, strict=True)
        ]
        rows = min(map(len, planes))
        self._waiting = [plane[rows:].copy() for plane in planes]
        if self.unmatched_rows > MAX_LEAD:
            raise DeviceError("the image data is garbled: one colour is missing")
        return [plane[:rows] for plane in planes]

    @property
    def unmatched_rows(self) -> int:
        return max(map(len, self._waiting))


def _append(waiting: Band, samples: Band, indices: Band) -> Band:
    plane = np.empty((len(waiting) + len(indices), samples.shape[1]), samples.dtype)
    plane[: len(waiting)] = waiting
    for row, index in enumerate(indices.tolist(), len(waiting)):
        plane[row] = samples[index]
    return plane
