"""Recovering the picture under defects.

In logarithms a shadow is added to the picture, so it can be subtracted. What that leaves is
wrong by an amount that grows with the shadow. The result weighs it against a smooth fill:
detail survives under faint dirt and in busy areas, and opaque cores are filled from their rims.
"""

import numpy as np

from pysane_backend.frame import Band
from pysane_backend.imaging.dust.arrays import BLACK, Floats, Mask, logarithm, thinned
from pysane_backend.imaging.dust.defects import Defects
from pysane_backend.imaging.dust.solve import relax

P = dict(opq=2.5, tmin=0.08, q1=0.15, q2=1.0, an=0.2, an2=1.0, kv=0.25, kl=0.12, infl=3.0, r0=12, r1=6, rel=0.1, own=0.3, grain=1.0, dark=150, ce=0.0, sh=0.0)

_TO_OPPONENT = np.array([[1 / 3, 1 / 3, 1 / 3], [0.5, 0, -0.5], [-0.25, 0.5, -0.25]], np.float32)
_FROM_OPPONENT = np.linalg.inv(_TO_OPPONENT)
_ERROR_SCALES = np.geomspace(1e-4, 1, 13, dtype=np.float32)


def repair(pixels, defects, seen, noise, strength, top, above):
    samples = np.take(pixels.reshape(-1, 4), defects.index, axis=0)[:, :3].T
    planes = _TO_OPPONENT @ logarithm(samples)
    clipped = np.maximum(seen, P["tmin"] / 2)
    density = -np.log(clipped) * defects.inside
    opaque = np.clip(np.maximum(density * strength / P["opq"], density / -np.log(P["tmin"])) * 3 - 2, 0, 1)
    jitter = (noise / clipped) ** 2 * defects.inside
    reliable = 1 / (1 + (np.maximum(density, defects.neighbours(density)) * strength / P["rel"]) ** 2) ** 2 * defects.linked

    texture = _texture(defects, planes[0] + strength * density, reliable)
    local, variance = _strengths(defects, planes[0], density, opaque, texture, strength)
    shadow = local * density
    # BLACK is not under the shadow.
    planes = _TO_OPPONENT @ logarithm(samples * np.exp(np.minimum(shadow, 6)))
    jitter *= local**2
    dark = (P["dark"] / (samples.mean(axis=0, dtype=np.float32) + BLACK)) ** 2 * np.clip(shadow, 0, 1) ** 2
    node = (P["q1"] * shadow) ** 2 + P["q2"] * jitter + dark
    doubt = defects.steps(shadow) ** 2 + node + defects.neighbours(node) + 1e-6
    lost = 1e3 * opaque**4
    lost_links = lost + defects.neighbours(lost)

    free = defects.inside.copy()
    seam = np.flatnonzero(defects.rows == top - 1)
    free[seam] = False
    settled = _TO_OPPONENT @ logarithm(above[defects.columns[seam]].T)
    for number, plane in enumerate(planes):
        texture = _texture(defects, plane, reliable)
        steps = defects.steps(plane)
        scale = _error_scale(steps, texture, doubt, defects.linked * (lost_links == 0))
        error = scale * doubt + lost_links
        texture = texture + P["own"] * steps**2 * (texture / (texture + error)) ** 2
        anchor = 1 / (scale * (P["an"] * shadow**2 + P["an2"] * (doubt[0] + doubt[1])) * 4 + lost)
        start = np.zeros_like(plane)
        if opaque.any():
            start = opaque * (defects.nearby_mean(plane, reliable.max(axis=0), 0.05) - plane)
        start[seam] = settled[number] - plane[seam]
        smooth = defects.linked / texture
        plane += relax(defects, start, free, anchor, smooth + defects.linked / error, -smooth * steps, int(P["r1" if number else "r0"]))
    result = np.exp(np.minimum(_FROM_OPPONENT @ planes, 12)) - BLACK
    return np.clip(result + 0.5, 0, 65535).astype(np.uint16).T


def _texture(defects, plane, reliable):
    squares = defects.steps(plane) ** 2
    return np.stack([defects.nearby_mean(*each) for each in zip(squares, reliable)]) + 1e-5


def _strengths(defects, brightness, density, opaque, texture, strength):
    shape = defects.steps(density)
    left = -defects.steps(brightness) - strength * shape
    clear = defects.linked * (np.maximum(opaque, defects.neighbours(opaque)) < 0.5)
    weights = clear / (P["infl"] * (texture + (0.2 * strength * shape) ** 2 + 0.1 * left**2)) * shape
    evidence, certainty = (weights * left).sum(axis=0), (weights * shape).sum(axis=0)
    variance = 1 / (defects.per_defect(certainty) + 1 / (P["kv"] * strength) ** 2)
    change = defects.per_defect(evidence) * variance
    change += defects.nearby_sum(evidence - change * certainty) / (defects.nearby_sum(certainty) + 1 / (P["kl"] * strength) ** 2)
    return np.clip(strength + change, 0, 3 * strength), variance


def _error_scale(steps, texture, doubt, usable):
    chosen = thinned(np.flatnonzero(usable > 0), 3000)
    if not len(chosen):
        return 0.1
    steps, texture, doubt = (each.ravel()[chosen] for each in (steps, texture, doubt))
    variance = texture + _ERROR_SCALES[:, None] * doubt
    cost = np.log(variance) + 9 * np.log1p(steps**2 / variance / 6)
    return float(_ERROR_SCALES[np.argmin(cost.sum(axis=1))])
