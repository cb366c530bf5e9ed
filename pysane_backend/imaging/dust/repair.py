"""Recovering the picture under defects.

In logarithms a shadow is added to the picture, so it can be subtracted. What that leaves is
wrong by an amount that grows with the shadow. The result weighs it against a smooth fill:
detail survives under faint dirt and in busy areas, and opaque cores are filled from their rims.
"""

import numpy as np

from pysane_backend.frame import Band
from pysane_backend.imaging.dust.arrays import BLACK, Floats, Indices, logarithm, thinned
from pysane_backend.imaging.dust.defects import Defects
from pysane_backend.imaging.dust.grain import borrowed_grain
from pysane_backend.imaging.dust.shadow import Shadow
from pysane_backend.imaging.dust.solve import relax

P = dict(an=0.8, an2=4., r0=12, r1=5, mul=2., mulc=3., dark=150, q1=0.3, q2=1., pw=1., lost=1e3, gr=1., st=0.5, ct=0.5)

_TO_OPPONENT = np.array([[1 / 3, 1 / 3, 1 / 3], [0.5, 0, -0.5], [-0.25, 0.5, -0.25]], np.float32)
"""Brightness and two colour differences. Dirt is nearly gray, so it disturbs those less."""
_FROM_OPPONENT = np.linalg.inv(_TO_OPPONENT)
_ERROR_SCALES = np.geomspace(1e-4, 1, 13, dtype=np.float32)


def repair(pixels: Band, defects: Defects, shadow: Shadow, seam: Indices, settled: Band) -> Band:
    """The colours of the defects' pixels. Those at `seam` are `settled` already."""
    samples = np.take(pixels.reshape(-1, 4), defects.index, axis=0)[:, :3].T.copy()
    planes = _TO_OPPONENT @ logarithm(samples * np.exp(shadow.density))
    known = _TO_OPPONENT @ logarithm(settled.T)
    free = defects.inside.copy()
    free[seam] = False

    doubt = _doubt(defects, shadow, samples)
    drift = P["an"] * shadow.density**2 + P["an2"] * (doubt[0] + doubt[1])
    lost = P["lost"] * shadow.opacity**4
    lost_links = lost + defects.neighbours(lost)
    judged = thinned(np.flatnonzero((defects.linked > 0) & (lost_links == 0)), 2000)
    trusted = shadow.clear.max(axis=0)
    colour_texture = None
    for number, plane in enumerate(planes):
        steps = defects.steps(plane)
        if number == 0:
            texture = shadow.texture
        elif colour_texture is None:
            squares = (steps**2 + defects.steps(planes[2]) ** 2) * shadow.clear
            weights = shadow.clear.sum(axis=0) + 1e-20
            texture = colour_texture = np.broadcast_to(defects.nearby_mean(P["ct"] * squares.sum(axis=0) / weights, weights) + 1e-5, steps.shape)
        links = np.divmod(judged, len(defects))
        scale = P["mulc" if number else "mul"] * _error_scale(steps[links], texture[links], doubt[links])
        start = shadow.opacity * (defects.nearby_mean(plane, trusted, 0.05) - plane)
        start[seam] = known[number] - plane[seam]
        smoothness = defects.linked / texture
        stiffness = smoothness + defects.linked / (scale * doubt + lost_links)
        anchor = 1 / (scale * drift + lost + (P["st"] * shadow.density**2 if number else 0))
        plane += relax(defects, start, free, anchor, stiffness, -smoothness * steps, int(P["r1" if number else "r0"]))

    logs = _FROM_OPPONENT @ planes
    cores = np.flatnonzero(free & (shadow.opacity > 0))
    logs[:, cores] += P["gr"] * shadow.opacity[cores] * borrowed_grain(pixels, defects, cores)
    colours = np.exp(np.minimum(logs, 12)) - (BLACK - 0.5)
    return np.clip(colours, 0, 65535).astype(np.uint16).T


def _doubt(defects: Defects, shadow: Shadow, samples: Band) -> Floats:
    """For each link, the variance that division leaves, up to a factor."""
    squared = shadow.density**2
    read_noise = P["dark"] / (samples.mean(axis=0, dtype=np.float32) + BLACK)
    own = P["q1"] ** 2 * squared + P["q2"] * shadow.noise**2 + read_noise**2 * np.minimum(squared, 1)
    own *= 1 + P["pw"] * squared
    doubt: Floats = defects.steps(shadow.density) ** 2 + own + defects.neighbours(own) + 1e-6
    return doubt


def _error_scale(steps: Floats, texture: Floats, doubt: Floats) -> float:
    """The factor on `doubt` that best explains the steps left, under Student's distribution."""
    if len(steps) < 20:
        return 0.1
    variance = texture + _ERROR_SCALES[:, None] * doubt
    cost = np.log(variance) + 9 * np.log1p(steps**2 / variance / 6)
    return float(_ERROR_SCALES[np.argmin(cost.sum(axis=1))])
