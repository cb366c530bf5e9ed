"""PackBits for many rows at once.

A control byte c below 128 copies the next c + 1 bytes, one above repeats the next byte
257 - c times, and 128 does nothing. Where a control byte stands depends on all before it,
which would take a Python loop over every run. So each byte is instead asked where the next
control would be if it were one, and these jumps are doubled until they span a row.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from pysane_backend.drivers.brother.protocol import ProtocolError

_TAKES = np.array([*range(2, 130), 1, *[2] * 127], np.intp)
_GIVES = np.array([*range(1, 129), 0, *range(128, 1, -1)], np.intp)

_BATCH_BYTES = 24_000
"""Packed bytes decoded together. With more, the jumps no longer fit the processor's cache."""


def unpack(payloads: Sequence[bytes], row_bytes: int) -> NDArray[np.uint8]:
    """One row for each payload. Raises ProtocolError unless each gives exactly `row_bytes`."""
    lengths = np.fromiter(map(len, payloads), np.intp, len(payloads))
    if not lengths.all():
        raise ProtocolError("the scanner sent a packed row without data")
    rows = np.empty((len(payloads), row_bytes), np.uint8)
    step = max(1, _BATCH_BYTES * len(payloads) // int(lengths.sum()))
    for first in range(0, len(payloads), step):
        batch = slice(first, first + step)
        rows[batch] = _unpack_batch(b"".join(payloads[batch]), lengths[batch], row_bytes)
    return rows


def _unpack_batch(data: bytes, lengths: NDArray[np.intp], row_bytes: int) -> NDArray[np.uint8]:
    packed = np.frombuffer(data, np.uint8)
    ends = np.cumsum(lengths)
    controls = _find_controls(packed, ends - lengths, ends)
    values = packed[controls]
    takes, gives = _TAKES[values], _GIVES[values]
    if takes.sum() != len(packed):
        raise ProtocolError("the scanner sent a packed row that ends inside a run")
    sizes = np.add.reduceat(gives, np.searchsorted(controls, ends - lengths))
    if (wrong := sizes[sizes != row_bytes]).size:
        raise ProtocolError(f"the scanner sent a packed row of {wrong[0]} bytes, not {row_bytes}")
    copies = np.ones(len(packed), np.intp)
    copies[controls] = 0
    is_run = values > 128
    copies[controls[is_run] + 1] = gives[is_run]
    return np.repeat(packed, copies).reshape(len(lengths), row_bytes)


def _find_controls(
    packed: NDArray[np.uint8], starts: NDArray[np.intp], ends: NDArray[np.intp]
) -> NDArray[np.intp]:
    """The positions of the control bytes, in order."""
    nowhere = len(packed)
    jumps = np.arange(nowhere + 1)
    jumps[:-1] += _TAKES.take(packed)
    jumps[:-1][jumps[:-1] >= np.repeat(ends, ends - starts)] = nowhere
    found = starts
    while (further := (landed := jumps[found])[landed != nowhere]).size:
        found = np.concatenate((found, further))
        jumps = jumps.take(jumps)
    return np.sort(found)
