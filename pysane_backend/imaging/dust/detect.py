"""From the raw infrared plane to what the dirt alone lets through, and where the dirt is."""

from dataclasses import dataclass

import numpy as np

from pysane_backend.frame import MM_PER_INCH, Band
from pysane_backend.imaging.dust.arrays import (
    INFRARED,
    RED,
    Floats,
    Mask,
    grown,
    shrunk,
    thinned,
    weighted_blur,
)
from pysane_backend.imaging.opencv import cv2

_LARGEST_SPECK_MM = 1.5
_SURE, _LIKELY = 5.0, 2.5
"""Depths of a defect's darkest pixel and of its rim, in standard deviations of the noise."""
_LEAST_NOISE = 0.002
_DARKEST_FILM = 600


@dataclass(frozen=True)
class Dirt:
    transmission: Floats
    """1 on clean film, 0 under an opaque speck."""
    noise: float
    likely: Mask
    sure: Mask


def grid_step(dpi: float) -> int:
    """The distance in pixels between the samples from which slow changes are estimated."""
    return int(np.clip(round(dpi / 450), 2, 8))


def find_dirt(pixels: Band, dpi: float, gains: Floats, offset: tuple[float, float]) -> Dirt:
    """`offset` says how many rows and columns infrared lies beyond the colours."""
    step = grid_step(dpi)
    leak = np.take(gains, _as_infrared_sees(cv2.extractChannel(pixels, RED), offset), mode="wrap")
    plane = cv2.multiply(cv2.extractChannel(pixels, INFRARED), leak, dtype=cv2.CV_32F)
    leak = cv2.resize(leak, _grid_size(leak, step), interpolation=cv2.INTER_NEAREST)

    speck = np.clip(_LARGEST_SPECK_MM * dpi / MM_PER_INCH, 24, 256)
    samples = cv2.resize(plane, _grid_size(plane, step), interpolation=cv2.INTER_NEAREST_EXACT)
    background, film = _background(samples, round(speck / step / 4))
    cv2.divide(plane, _enlarged(background, plane), dst=plane)
    film = cv2.resize(film, samples.shape[::-1], interpolation=cv2.INTER_NEAREST)
    _remove_stripes(plane)

    smooth = cv2.GaussianBlur(plane, (3, 3) if dpi < 2000 else (5, 5), 0)
    noise, smooth_noise = (_noise(each, film) for each in (plane, smooth))
    # Neither the background nor the leak is exact at its own edges.
    doubt = 1 - shrunk(background, 1) / background
    doubt = cv2.resize(doubt, samples.shape[::-1])
    doubt += 0.15 * (1 - shrunk(leak, 1) / grown(leak, 1))
    doubt[film == 0] = 10
    limit = _enlarged(1 - np.hypot(_LIKELY * smooth_noise, doubt), plane)
    likely = cv2.compare(smooth, limit, cv2.CMP_LT)
    limit -= (_SURE - _LIKELY) * smooth_noise
    return Dirt(plane, noise, likely, cv2.compare(smooth, limit, cv2.CMP_LT))


def _as_infrared_sees(red: Band, offset: tuple[float, float]) -> Band:
    kernels = []
    for shift in offset:
        whole = round(shift)
        reach = abs(whole) + 2
        kernel = np.exp(-0.5 * ((np.arange(-reach, reach + 1) + shift) / 0.8) ** 2)
        kernels.append((kernel / kernel.sum()).astype(np.float32))
    return cv2.sepFilter2D(red, -1, kernels[1], kernels[0], borderType=cv2.BORDER_REPLICATE)


def _grid_size(plane: Floats, step: int) -> tuple[int, int]:
    return -(-plane.shape[1] // step), -(-plane.shape[0] // step)


def _enlarged(grid: Floats, like: Floats) -> Floats:
    return cv2.resize(grid, like.shape[::-1], interpolation=cv2.INTER_LINEAR)


def _background(samples: Floats, reach: int) -> tuple[Floats, Mask]:
    """Clean film's level, and where there is film at all; both at half the samples' density."""
    size = _grid_size(samples, 2)
    medians = cv2.resize(cv2.medianBlur(samples, 5), size, interpolation=cv2.INTER_AREA)
    # A closing removes dark spots but keeps the steps at the mount and at sprocket holes.
    padded = cv2.copyMakeBorder(medians, reach, reach, reach, reach, cv2.BORDER_REPLICATE)
    closed = shrunk(grown(padded, reach), reach)[reach:-reach, reach:-reach]
    closed = np.maximum(closed, 1)
    film = shrunk((closed > max(0.3 * closed.max(), _DARKEST_FILM)).view(np.uint8), 1)
    if not film.any():
        return closed, film
    # It also rides on the noise's peaks, so take the level from the clean cells themselves.
    dip = 1 - medians / closed
    usual = float(np.median(thinned(dip[film > 0], 4000)))
    clean = shrunk((dip <= 3 * usual + _LEAST_NOISE).view(np.uint8), 1) & film
    weights = clean.astype(np.float32)
    levels = weighted_blur(medians * weights, weights, 0.5)
    return np.clip(levels, closed * (1 - min(4 * usual + _LEAST_NOISE, 0.5)), closed), film


def _remove_stripes(plane: Floats) -> None:
    """Level the sensor's columns, but not by so much that a scratch along one would vanish."""
    rows = plane[::4]
    if len(rows) < 16:
        return
    limit = 3 * float(np.median(np.abs(rows[::4, ::7] - 1))) + 1e-6
    errors = rows - 1
    near = np.abs(errors) < 2 * limit
    errors *= near
    plane -= np.clip(errors.sum(axis=0) / (near.sum(axis=0, dtype=np.float32) + 8), -limit, limit)


def _noise(plane: Floats, film: Mask) -> float:
    """Judged by the bright side, which dirt does not reach."""
    samples = cv2.resize(plane, film.shape[::-1], interpolation=cv2.INTER_NEAREST)[film > 0]
    if not len(samples):
        return _LEAST_NOISE
    middle, high = np.percentile(thinned(samples, 8000), (55, 90))
    return max(float(high - middle) / 1.16, _LEAST_NOISE)
