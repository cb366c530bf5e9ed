"""Synthetic dirty film: specks, hairs and scratches on a picture, with its infrared plane."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from pysane_backend.frame import Band
from pysane_backend.imaging.dust.arrays import Floats
from pysane_backend.imaging.opencv import cv2
from pysane_backend.simulate.pie.film import sample_slide

GAMMA = 2.2
WHITE = 52000
_OVERSAMPLING = 4


@dataclass(frozen=True)
class Dirtiness:
    area: float = 0.05
    """The share of pixels that lose more than 3% of their light."""
    size: float = 1.0
    """At 1, specks are 1 to 14 pixels across."""
    powers: tuple[float, float] = (0.5, 0.9)
    """In infrared, each defect's transmission is raised to a power from this range."""
    softness: float = 0.8
    """Infrared's blur beyond that of the colours, as a standard deviation in pixels."""
    shift: tuple[float, float] = (0.7, -0.4)
    leak: float = 0.06
    noise: float = 0.005
    """Infrared's noise, as a share of clean film's level."""
    flare: float = 0.0
    """The share of light that is scattered over the neighbourhood, into the shadows too."""


def sample_photograph(width: int, height: int) -> Band:
    """The simulated scanner's own slide without its mount, at 8 bits."""
    picture = np.rint(255 * displayed(sample_slide(dusty=False)[24:-24, 30:-30])).astype(np.uint8)
    return np.asarray(cv2.resize(picture, (width, height), interpolation=cv2.INTER_CUBIC))


def grainy(photograph: Band, random: Generator, grain: float = 0.03) -> Floats:
    """Linear transmission of a slide that shows an 8-bit photograph."""
    film = 0.004 + 0.9 * (photograph.astype(np.float32) / 255) ** GAMMA
    clumps = cv2.GaussianBlur(random.standard_normal(film.shape, np.float32), (0, 0), 0.6)
    clumps += clumps.mean(axis=2, keepdims=True)
    film *= np.exp(clumps * (grain / clumps.std()))
    return np.asarray(film)


def soil(film: Floats, dirtiness: Dirtiness, random: Generator) -> tuple[Band, Band]:
    """The film as linear 16-bit RGBI, with dirt and without."""
    height, width = film.shape[:2]
    visible, infrared = shadows(height, width, dirtiness, random)
    across = np.linspace(-1, 1, width, dtype=np.float32)
    down = np.linspace(-1, 1, height, dtype=np.float32)[:, None]
    base = film[..., 0] ** dirtiness.leak * (0.9 - 0.08 * across**2 + 0.03 * down)
    noise = dirtiness.noise * random.standard_normal((height, width), np.float32)
    move = np.array([[1, 0, dirtiness.shift[1]], [0, 1, dirtiness.shift[0]]], np.float32)

    def scanned(colours: Floats, plane: Floats) -> Band:
        if dirtiness.softness:
            plane = cv2.GaussianBlur(plane, (0, 0), dirtiness.softness)
        plane = cv2.warpAffine(plane, move, (width, height), borderMode=cv2.BORDER_REPLICATE)
        levels = np.dstack([colours, plane + noise]) * WHITE
        if dirtiness.flare:
            levels += dirtiness.flare * (cv2.blur(levels, (25, 25)) - levels)
        return np.asarray(np.clip(levels + 0.5, 0, 65535), np.uint16)

    return scanned(film * visible[..., None], base * infrared), scanned(film, base)


def shadows(
    height: int, width: int, dirtiness: Dirtiness, random: Generator
) -> tuple[Floats, Floats]:
    """What the dirt lets through, of visible light and of infrared."""
    visible, infrared = np.ones((2, height, width), np.float32)
    covered = 0
    while covered < dirtiness.area * height * width:
        shape, transmission = _defect(random, dirtiness.size)
        top, left = (int(random.integers(-8, length)) for length in (height, width))
        shape = shape[max(0, -top) : height - top, max(0, -left) : width - left]
        top, left = max(0, top), max(0, left)
        where = np.s_[top : top + shape.shape[0], left : left + shape.shape[1]]
        covered -= int(np.count_nonzero(visible[where] < 0.97))
        shadow = 1 - shape * (1 - transmission)
        visible[where] *= shadow
        infrared[where] *= shadow ** random.uniform(*dirtiness.powers)
        covered += int(np.count_nonzero(visible[where] < 0.97))
    return visible, infrared


def _defect(random: Generator, size: float) -> tuple[Floats, float]:
    """How much of each pixel it covers, and what it lets through."""
    kind = random.choice(["opaque", "faint", "hair", "scratch"], p=[0.36, 0.58, 0.045, 0.015])
    if kind in ("opaque", "faint"):
        angles = np.linspace(0, 2 * np.pi, 9)[:-1]
        radii = min(0.7 + random.exponential(1.3), 6) * random.uniform(0.6, 1.3, 8)
        points, thickness = np.column_stack([np.cos(angles), np.sin(angles)]) * radii[:, None], 0.0
        transmission = random.uniform(0.005, 0.05) if kind == "opaque" else random.uniform(0.4, 0.9)
    else:
        hair = kind == "hair"
        length = random.integers(10, 40) if hair else random.integers(30, 150)
        turns = random.normal(0, 0.22 if hair else 0.004, length).cumsum()
        turns += random.uniform(0, 2 * np.pi) if hair else random.normal(0, 0.3)
        points = 2 * np.column_stack([np.cos(turns), np.sin(turns)]).cumsum(axis=0)
        thickness = random.uniform(1, 2.5) if hair else random.uniform(0.7, 1.8)
        transmission = random.uniform(0.05, 0.5) if hair else random.uniform(0.45, 0.85)
    points = (points - points.min(axis=0) + 4) * size
    width, height = (points.max(axis=0) + 4 * size + 1).astype(int)
    canvas = np.zeros((height * _OVERSAMPLING, width * _OVERSAMPLING), np.uint8)
    outline = [(points * _OVERSAMPLING).astype(np.int32)]
    if thickness:
        cv2.polylines(canvas, outline, False, 255, max(1, round(thickness * size * _OVERSAMPLING)))
    else:
        cv2.fillPoly(canvas, outline, 255)
    shape = cv2.resize(canvas, (width, height), interpolation=cv2.INTER_AREA)
    return cv2.GaussianBlur(shape.astype(np.float32) / 255, (0, 0), 0.5 * size), transmission


def displayed(linear: Band) -> Floats:
    """Gamma-encoded colours, from 0 to 1."""
    return (linear[..., :3].astype(np.float32) / 65535) ** (1 / GAMMA)


def psnr(picture: Band, truth: Band) -> float:
    """In decibels, on gamma-encoded colours."""
    error = np.mean((displayed(picture) - displayed(truth)) ** 2, dtype=np.float64)
    return float(-10 * np.log10(max(error, 1e-12)))
