"""Removal of dust and scratches with the infrared plane. docs/dust.md explains the method."""

from collections.abc import Iterable, Iterator

import numpy as np

from pysane_backend import log
from pysane_backend.frame import Band
from pysane_backend.imaging.dust.defects import Defects
from pysane_backend.imaging.dust.detect import find_dirt, grid_step
from pysane_backend.imaging.dust.leak import Leak
from pysane_backend.imaging.dust.register import Registration
from pysane_backend.imaging.dust.repair import repair
from pysane_backend.imaging.dust.strips import Strip, strips
from pysane_backend.imaging.opencv import cv2

__all__ = ["clean"]


def clean(bands: Iterable[Band], dpi: float, survey: Band | None = None) -> Iterator[Band]:
    """Linear 16-bit RGBI in, as many rows of linear 16-bit RGB out.

    `survey` is the same frame at a low resolution, if there is one.
    """
    cleaner = _Cleaner(dpi, survey)
    for strip in strips(bands):
        yield cleaner.clean(strip)


class _Cleaner:
    def __init__(self, dpi: float, survey: Band | None) -> None:
        self._dpi = dpi
        self._leak = Leak()
        self._registration = Registration(dpi)
        self._blocked = False
        self._last_row: Band = np.empty((0, 3), np.uint16)
        if survey is not None and survey.size:
            self._leak.observe(survey, 1)

    def clean(self, strip: Strip) -> Band:
        colours: Band = cv2.cvtColor(strip.pixels[strip.body], cv2.COLOR_RGBA2RGB)
        if not self._blocked:
            self._leak.observe(strip.pixels, grid_step(self._dpi))
            self._blocked = self._leak.blocks_infrared
            if self._blocked:
                log.problem("this film blocks infrared (silver black-and-white or Kodachrome), so dust is not removed")
            else:
                self._repair(strip, colours)
        self._last_row = colours[-1].copy()
        return colours

    def _repair(self, strip: Strip, colours: Band) -> None:
        registration = self._registration
        gains = self._leak.gains()
        offset = registration.offset
        dirt = find_dirt(strip.pixels, self._dpi, gains, offset)
        registration.learn(strip.pixels, dirt)
        if np.abs(np.subtract(offset, registration.offset)).max() > 0.4:
            dirt = find_dirt(strip.pixels, self._dpi, gains, registration.offset)
            registration.learn(strip.pixels, dirt)
        defects = Defects(registration.aligned(dirt.likely), registration.aligned(dirt.sure), strip.body)
        if not len(defects):
            return
        kernel = registration.kernel
        seen = cv2.filter2D(registration.aligned(dirt.transmission), -1, kernel).ravel()[defects.index]
        noise = dirt.noise * float(np.linalg.norm(kernel))
        top = strip.body.start
        repaired = repair(strip.pixels, defects, seen, noise, registration.strength, top, self._last_row)
        own = defects.inside & (defects.rows >= top) & (defects.rows < strip.body.stop)
        colours[defects.rows[own] - top, defects.columns[own]] = repaired[own]
