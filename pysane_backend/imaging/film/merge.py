"""Several passes as one with less noise. Earlier passes wait on disk; the last one streams."""

from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack

import numpy as np

from pysane_backend.frame import Band
from pysane_backend.imaging.film.register import Plane, registered
from pysane_backend.imaging.film.survey import Factors
from pysane_backend.imaging.spool import Spool

_FULL_SCALE = 65535
_FADE = (0.55 * _FULL_SCALE, 0.8 * _FULL_SCALE)
"""A long pass counts less and less between these. Shading can bring a clipped sample to 0.89."""


def hold(bands: Iterable[Band], cleanup: ExitStack) -> Spool:
    spool = cleanup.enter_context(Spool())
    for band in bands:
        spool.append(band)
    return spool


def average(
    first: Iterable[Band], further: Callable[[], Iterable[Band]], count: int, dpi: float
) -> Generator[Band, None, None]:
    """The mean of `count` passes of linear 16-bit bands, each laid over the first.

    `further` starts one more pass. No more than two pictures are on disk at a time.
    """
    bands = first
    with ExitStack() as on_disk:
        for number in range(2, count + 1):
            with on_disk.pop_all():
                mean = hold(bands, on_disk)
            bands = _blend(registered(further(), mean, dpi), 1 / number)
        yield from bands


def _blend(pairs: Iterable[tuple[Plane, Band]], share: float) -> Iterator[Band]:
    for new, mean in pairs:
        new -= mean
        new *= np.float32(share)
        new += mean
        yield _rounded(new)


def merge_exposures(
    normal: Iterable[Band], long: Spool, ratios: Factors, samples: int, dpi: float
) -> Iterator[Band]:
    """Take the shadows of `normal`, a mean of `samples` passes, from one `ratios` times as long.

    Infrared stays that of the normal passes.
    """
    # Weighted by the inverse of their variance, which in shadows is the sensor's own noise.
    most = (ratios**2 / (ratios**2 + samples)).astype(np.float32)
    dimming = (1 / ratios).astype(np.float32)
    # Dimming the long pass dims the sensor's black too. What is missing is measured and put back.
    missing, weight = np.zeros(3), np.full(3, 1e-9)
    for merged, bright in registered(normal, long, dpi):
        colors, bright = merged[..., :3], bright[..., :3]
        share = (np.float32(_FADE[1]) - bright) * np.float32(1 / (_FADE[1] - _FADE[0]))
        np.clip(share, 0, 1, out=share)
        change = bright * dimming - colors
        some = np.s_[:, :: 1 + colors.shape[1] // 256]
        missing -= (change[some] * share[some]).sum(axis=(0, 1), dtype=np.float64)
        weight += share[some].sum(axis=(0, 1), dtype=np.float64)
        change += (missing / weight).astype(np.float32)
        change *= share
        change *= most
        colors += change
        yield _rounded(merged)


def _rounded(plane: Plane) -> Band:
    np.clip(plane, 0, _FULL_SCALE, out=plane)
    return np.rint(plane, out=plane).astype(np.uint16, order="C")
