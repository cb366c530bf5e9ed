"""How much of the picture shows in infrared: a little through cyan dye, all of it in silver."""

import numpy as np

from pysane_backend.frame import Band
from pysane_backend.imaging.dust.arrays import (
    DARKEST_FILM,
    INFRARED,
    RED,
    Floats,
    grown,
    logarithm,
    shrunk,
    thinned,
)
from pysane_backend.imaging.opencv import cv2

_BLOCKING_SLOPE = 0.45
_LEAST_CONTRAST = 0.12
_PAIRS_PER_LOOK = 3000
_PAIRS_KEPT = 20000
_PAIRS_TO_JUDGE = 150
_LOG_LEVELS = logarithm(np.arange(1 << 16))
_KNOTS = np.linspace(_LOG_LEVELS[0], _LOG_LEVELS[-1], 13)


class Leak:
    """The slope of log infrared over log red, from pairs of nearby points.

    Differences cancel the uneven lighting, and medians ignore the dust.
    """

    def __init__(self) -> None:
        self._pairs = np.empty((0, 3), np.float32)
        """Red at both points and the change in infrared, wherever the picture has contrast."""
        self._silver_grain = False

    def observe(self, pixels: Band, step: int) -> None:
        red, infrared = (logarithm(pixels[::step, ::step, channel]) for channel in (RED, INFRARED))
        smooth_red, smooth_infrared = cv2.medianBlur(red, 5), cv2.medianBlur(infrared, 5)
        # The mount is black in both planes, which would look like silver.
        darkest = max(smooth_infrared.max() - 2.5, _LOG_LEVELS[DARKEST_FILM])
        film = grown((smooth_infrared < darkest).view(np.uint8), 3) == 0
        # Infrared is softer, so pairs on an edge would show less leak than there is.
        roughness = grown(red, 1) - shrunk(red, 1)
        found, points, contrasting = [], 0, 0
        for here, there in ((np.s_[:, 6:], np.s_[:, :-6]), (np.s_[6:], np.s_[:-6])):
            usable = film[here] & film[there]
            contrast = smooth_red[here] - smooth_red[there]
            points += int(np.count_nonzero(usable))
            usable &= np.abs(contrast) > _LEAST_CONTRAST
            chosen = thinned(np.flatnonzero(usable), 3 * _PAIRS_PER_LOOK)
            chosen = np.divmod(chosen, max(1, usable.shape[1]))
            contrasting += int(np.count_nonzero(usable))
            rough = (roughness[here][chosen] + roughness[there][chosen]) / np.abs(contrast[chosen])
            calm = np.argsort(rough, kind="stable")[: (len(rough) + 1) // 2]
            chosen = chosen[0][calm], chosen[1][calm]
            change = smooth_infrared[here][chosen] - smooth_infrared[there][chosen]
            found.append(np.stack([smooth_red[here][chosen], smooth_red[there][chosen], change], 1))
        # A few pairs in a plain area are the rims of large specks, not picture.
        if contrasting > 0.06 * points:
            self._pairs = np.concatenate([thinned(self._pairs, _PAIRS_KEPT), *found])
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
        return self._slope() > _BLOCKING_SLOPE

    def _slope(self) -> float:
        here, there, change = self._pairs.T
        return float(np.median(change / (here - there)))

    def gains(self) -> Floats:
        """For each value of red, the share of infrared that its dye lets through."""
        if not self.is_measured:
            return np.ones(1 << 16, np.float32)
        here, there, change = thinned(self._pairs, _PAIRS_PER_LOOK).T
        low, width = _KNOTS[:-1], _KNOTS[1] - _KNOTS[0]
        spans = np.clip(here[:, None] - low, 0, width) - np.clip(there[:, None] - low, 0, width)
        # Where no pair says otherwise, each segment of the curve has its neighbour's slope.
        bends = np.diff(np.eye(len(low)), axis=0)
        stiffness = 30 * bends.T @ bends + np.eye(len(low))
        slopes = np.full(len(low), self._slope())
        for tolerance in (0.1, 0.03, 0.01, 0.01):
            weighted = spans.T / ((change - spans @ slopes) ** 2 + tolerance**2)
            slopes = np.linalg.solve(weighted @ spans + stiffness, weighted @ change)
        curve = np.cumsum([0, *(np.clip(slopes, 0, 0.6) * width)])
        return np.exp(np.interp(_LOG_LEVELS, _KNOTS, curve - curve[-1]), dtype=np.float32)


def _move_together(red: Floats, infrared: Floats) -> bool:
    """Whether even the grain is the same in both planes."""
    if len(red) < _PAIRS_TO_JUDGE or np.mean(np.sign(red * infrared)) < 0.55:
        return False
    changed = red != 0
    return bool(np.median(infrared[changed] / red[changed]) > _BLOCKING_SLOPE)
