"""How much of the picture shows in infrared: a little through cyan dye, all of it in silver."""

import numpy as np

from pysane_backend.frame import Band
from pysane_backend.imaging.dust.arrays import (
    INFRARED,
    RED,
    Floats,
    grown,
    logarithm,
    thinned,
)
from pysane_backend.imaging.opencv import cv2

_BLOCKING_SLOPE = 0.45
_LEAST_CONTRAST = 0.12
_PAIRS_PER_LOOK = 3000
_PAIRS_KEPT = 20000
_PAIRS_TO_JUDGE = 150
_LOG_LEVELS = logarithm(np.arange(1 << 16))
_KNOTS = np.linspace(_LOG_LEVELS[0], _LOG_LEVELS[-1], 9)


class Leak:
    """The slope of log infrared over log red, from pairs of nearby points.

    Differences cancel the uneven lighting, and medians ignore the dust.
    """

    def __init__(self) -> None:
        self._pairs = np.empty((0, 2), np.float32)
        """The level of red and the slope, wherever the picture has contrast."""
        self._silver_grain = False

    def observe(self, pixels: Band, step: int) -> None:
        red, infrared = (logarithm(pixels[::step, ::step, channel]) for channel in (RED, INFRARED))
        smooth_red, smooth_infrared = cv2.medianBlur(red, 5), cv2.medianBlur(infrared, 5)
        # The mount is black in both planes, which would look like silver.
        darkest = max(smooth_infrared.max() - 2.5, _LOG_LEVELS[600])
        film = grown((smooth_infrared < darkest).view(np.uint8), 3) == 0
        found, points = [], 0
        for here, there in ((np.s_[:, 6:], np.s_[:, :-6]), (np.s_[6:], np.s_[:-6])):
            usable = film[here] & film[there]
            contrast = smooth_red[here] - smooth_red[there]
            points += int(np.count_nonzero(usable))
            usable &= np.abs(contrast) > _LEAST_CONTRAST
            contrast = contrast[usable]
            slope = (smooth_infrared[here] - smooth_infrared[there])[usable] / contrast
            found.append(np.column_stack([smooth_red[there][usable] + contrast / 2, slope]))
        pairs = np.concatenate(found)
        # A few pairs in a plain area are the rims of large specks, not picture.
        if len(pairs) > 0.06 * points:
            self._pairs = np.concatenate([self._pairs, thinned(pairs, _PAIRS_PER_LOOK)])
            self._pairs = thinned(self._pairs, _PAIRS_KEPT)
        if not self.is_measured:
            usable = film[1:] & film[:-1]
            self._silver_grain = _move_together(
                np.diff(red, axis=0)[usable], np.diff(infrared, axis=0)[usable]
            )

    @property
    def is_measured(self) -> bool:
        return len(self._pairs) >= _PAIRS_TO_JUDGE

    @property
    def blocks_infrared(self) -> bool:
        if not self.is_measured:
            return self._silver_grain
        return bool(np.median(self._pairs[:, 1]) > _BLOCKING_SLOPE)

    def gains(self) -> Floats:
        """For each value of red, the factor that takes its leak out of infrared."""
        if not self.is_measured:
            return np.ones(1 << 16, np.float32)
        levels, slopes = self._pairs.T
        overall = np.median(slopes)
        steps = [0.0]
        for low, high in zip(_KNOTS, _KNOTS[1:], strict=False):
            near = slopes[(levels >= low) & (levels < high)]
            slope = np.median(near) if len(near) >= _PAIRS_TO_JUDGE else overall
            steps.append(np.clip(slope, 0, _BLOCKING_SLOPE) * (high - low))
        curve = np.cumsum(steps)
        return np.exp(np.interp(_LOG_LEVELS, _KNOTS, curve[-1] - curve), dtype=np.float32)


def _move_together(red: Floats, infrared: Floats) -> bool:
    """Whether even the grain is the same in both planes."""
    if len(red) < _PAIRS_TO_JUDGE or np.mean(np.sign(red * infrared)) < 0.55:
        return False
    changed = red != 0
    return bool(np.median(infrared[changed] / red[changed]) > _BLOCKING_SLOPE)
