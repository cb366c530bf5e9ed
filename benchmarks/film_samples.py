"""Generated film: a slide, a negative of it, and either in a mount or on a strip."""

import math

import numpy as np
from numpy.typing import NDArray

from pysane_backend.frame import Band
from pysane_backend.imaging.opencv import cv2
from pysane_backend.simulate.pie.film import sample_slide

Film = NDArray[np.float64]
"""Transmittance for red, green and blue."""

ORANGE_BASE = np.array([0.62, 0.27, 0.14])
GRAY_BASE = np.array([0.55, 0.55, 0.55])
BED_MM, STRIP_MM = (37.68, 24.3), (46.0, 35.0)

_DYE_CONTRAST = np.array([0.56, 0.62, 0.68])
_TOE = 0.006
_PERFORATION_MM = 4.75


def scene(number: int = 0) -> Film:
    """The linear light of the simulator's lake."""
    return np.asarray(sample_slide(number, dusty=False)[24:-24, 48:-48, :3] / 65535)


def negative(light: Film, base: Film = ORANGE_BASE, exposure: float = 1.0) -> Film:
    if np.ptp(base) == 0:
        return np.asarray(base * (1 + exposure * light.mean(axis=2, keepdims=True) / _TOE) ** -0.6)
    return np.asarray(base * (1 + exposure * light / _TOE) ** -_DYE_CONTRAST)


def framed(
    picture: Film,
    border: Film | float = 0.0,
    view_mm: tuple[float, float] = BED_MM,
    frame_mm: tuple[float, float] = (34.5, 22.6),
    degrees: float = 0.0,
    shift_mm: float = 0.0,
    strip: bool = False,
    dpi: float = 300,
) -> tuple[Film, NDArray[np.bool_]]:
    """What a scanner sees, and where the frame is. A strip has holes and neighboring frames."""
    across, down = (
        (np.arange(round(side * dpi / 25.4)) + 0.5) * 25.4 / dpi - side / 2 for side in view_mm
    )
    sine, cosine = math.sin(math.radians(degrees)), math.cos(math.radians(degrees))
    x = across * cosine + down[:, None] * sine - shift_mm
    y = down[:, None] * cosine - across * sine
    width, height = frame_mm
    own = (np.abs(x) < width / 2) & (np.abs(y) < height / 2)
    holes = (np.abs(x % _PERFORATION_MM - 1) < 1) & (np.abs(np.abs(y) - 14.1) < 1.4)
    if strip:
        x = (x + width / 2 + 1) % (width + 2) - width / 2 - 1
    columns = ((x / width + 0.5) * picture.shape[1]).astype(int).clip(0, picture.shape[1] - 1)
    rows = ((y / height + 0.5) * len(picture)).astype(int).clip(0, len(picture) - 1)
    exposed = (np.abs(x) < width / 2) & (np.abs(y) < height / 2)
    film = np.where(exposed[..., None], picture[rows, columns], border)
    if strip:
        film[holes] = 1
    return np.asarray(cv2.GaussianBlur(film, (0, 0), 0.7), np.float64), own


def samples(film: Film, noise: float = 0.0) -> Band:
    """As linear 16-bit RGB, with grain in proportion to `noise`."""
    random = np.random.default_rng(0)
    grainy = film * random.normal(1, noise, film.shape) + random.normal(0, noise / 20, film.shape)
    return np.asarray(np.rint(grainy.clip(0, 1) * 65535), np.uint16)


def in_scanner(film: Film) -> Band:
    """With the infrared plane of clean film, for the simulator."""
    return samples(np.dstack([film, np.where(film.max(axis=2) > 0, 0.9, 0.0)]))
