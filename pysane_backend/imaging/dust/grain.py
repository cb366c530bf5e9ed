"""Grain for filled cores, taken from clean film close by."""

import numpy as np

from pysane_backend.frame import Band
from pysane_backend.imaging.dust.arrays import Floats, Indices, logarithm
from pysane_backend.imaging.dust.defects import Defects

_DONORS = [
    (down * distance, right * distance)
    for distance in (3, 7, 16, 40)
    for down, right in ((1, 2), (-1, -2), (1, -2), (-1, 2))
]
_STRONGEST = 0.3


def borrowed_grain(pixels: Band, defects: Defects, cores: Indices) -> Floats:
    """For the given pixels of the defects, changes to the logarithms of red, green and blue."""
    height, width = defects.shape
    grain = np.zeros((3, len(cores)), np.float32)
    donors = np.full(len(cores), -1)
    waiting = np.arange(len(cores))
    for down, right in _DONORS:
        rows, columns = defects.rows[cores[waiting]] + down, defects.columns[cores[waiting]] + right
        usable = (rows >= 2) & (rows < height - 2) & (columns >= 2) & (columns < width - 2)
        index = rows * width + columns
        usable[usable] = ~defects.covers(index[usable])
        donors[waiting[usable]] = index[usable]
        waiting = waiting[~usable]
    found = donors >= 0
    if not found.any():
        return grain

    def logs(offset: int) -> Floats:
        return logarithm(np.take(pixels.reshape(-1, 4), donors[found] + offset, axis=0)[:, :3].T)

    centre = logs(0)
    across, along = (centre - (logs(step) + logs(-step)) / 2 for step in (2, 2 * width))
    # An edge of the picture runs one way; grain shows in both, so the smaller one is grain.
    detail = np.where(np.abs(across).sum(axis=0) < np.abs(along).sum(axis=0), across, along)
    limit = min(3 * float(np.median(np.abs(detail))), _STRONGEST)
    grain[:, found] = np.clip(detail, -limit, limit)
    return grain
