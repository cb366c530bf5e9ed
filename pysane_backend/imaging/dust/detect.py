"""From the raw infrared plane to what the dirt alone lets through, and where the dirt is."""

from dataclasses import dataclass

import numpy as np

from pysane_backend.frame import Band
from pysane_backend.imaging.dust.arrays import (
    INFRARED,
    RED,
    Floats,
    Mask,
    grown,
    resized,
    shrunk,
    thinned,
)
from pysane_backend.imaging.dust.background import Background, find_background
from pysane_backend.imaging.dust.ghost import Ghost
from pysane_backend.imaging.dust.sizes import Sizes
from pysane_backend.imaging.opencv import cv2

_LEAST_NOISE = 0.002
_UNITS = 8
"""Depths are compared as bytes, with this many units to a standard deviation of the noise."""
R=dict(e0=0.1,e1=0.2,sure=5.,likely=2.2,line=5.)


@dataclass(frozen=True)
class Dirt:
    transmission: Floats
    """1 on clean film, 0 under an opaque speck."""
    noise: float
    likely: Mask
    sure: Mask


class Detector:
    def __init__(self, sizes: Sizes) -> None:
        self._sizes = sizes
        self._ghost = Ghost(sizes.search)

    def find(self, pixels: Band, gains: Floats) -> Dirt:
        """`gains` is the dye's leak for each value of red."""
        if not self._ghost.is_known:
            self._learn_ghost(pixels, gains)
        plane = np.empty(pixels.shape[:2], np.float32)
        for row, red in zip(plane, cv2.extractChannel(pixels, RED), strict=True):
            gains.take(red, out=row, mode="wrap")  # By rows, since numpy widens the indices.
        contrast = cv2.convertScaleAbs(plane, alpha=255)
        contrast = cv2.subtract(grown(contrast, 3), shrunk(contrast, 3))
        plane = self._ghost.of(plane)
        np.divide(cv2.extractChannel(pixels, INFRARED), plane, out=plane)
        background = self._background(self._sampled(plane).copy())
        plane /= resized(background.level, plane.shape)
        _remove_stripes(plane)
        return Dirt(plane, self._noise(plane, background), *self._mark(plane, background, contrast))

    def _sampled(self, image: Band) -> Band:
        step = self._sizes.step
        return image[step // 2 :: step, step // 2 :: step]

    def _background(self, samples: Floats) -> Background:
        return find_background(samples, self._sizes.speck / self._sizes.step)

    def _learn_ghost(self, pixels: Band, gains: Floats) -> None:
        samples, step = self._sampled(pixels), self._sizes.step
        leak = gains[samples[..., RED]]
        background = self._background(samples[..., INFRARED] / leak)
        leak = cv2.medianBlur(leak, 3)
        edges = (grown(leak, 1) - shrunk(leak, 1) > 0.03) & (background.film > 0)
        rows, columns = (each * step + step // 2 for each in np.nonzero(edges))
        self._ghost.learn(pixels, gains, rows, columns, background.level[edges])

    def _mark(self, plane: Floats, background: Background, contrast: Mask) -> tuple[Mask, Mask]:
        """`contrast` is that of the leak, in 255ths: its edges never cancel exactly."""
        smooth = cv2.GaussianBlur(plane, (self._sizes.smoothing,) * 2, 0)
        scale = _UNITS / self._noise(smooth, background)
        depth = cv2.addWeighted(smooth, -scale, smooth, 0, scale, dtype=cv2.CV_8U)
        limit = np.minimum(np.hypot(R["likely"] * _UNITS, scale * background.doubt), 255)
        limit = resized(np.where(background.film, limit, 255).astype(np.uint8), plane.shape)
        limit = cv2.addWeighted(limit, 1, contrast, R["e0"] * scale / 255, 0)
        likely = cv2.compare(depth, limit, cv2.CMP_GT)
        limit = cv2.addWeighted(limit, 1, contrast, R["e1"] * scale / 255, (R["sure"] - R["likely"]) * _UNITS)
        return likely, cv2.compare(depth, limit, cv2.CMP_GT)

    def _noise(self, plane: Floats, background: Background) -> float:
        """Judged by the bright side, which dirt does not reach."""
        samples = self._sampled(plane)[background.film > 0]
        if not len(samples):
            return _LEAST_NOISE
        middle, high = np.percentile(thinned(samples, 8000), (55, 90))
        return max(float(high - middle) / 1.16, _LEAST_NOISE)


def _remove_stripes(plane: Floats) -> None:
    """Level the sensor's columns, but not by so much that a scratch along one would vanish."""
    errors = plane[::4] - 1
    if len(errors) < 16:
        return
    limit = 3 * float(np.median(np.abs(errors[::4, ::7])))
    near = np.abs(errors) < 2 * limit
    errors *= near
    plane -= np.clip(errors.sum(axis=0) / (near.sum(axis=0, dtype=np.float32) + 8), -limit, limit)
