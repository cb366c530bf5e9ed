"""How much light each pixel of a defect has lost in the colours."""

from dataclasses import dataclass

import numpy as np

from pysane_backend.frame import Band
from pysane_backend.imaging.dust.arrays import Floats, logarithm
from pysane_backend.imaging.dust.defects import Defects

Q=dict(opq=1.6,rel=0.1,kv=0.08,kl=0.12,infl=3.,w1=0.2,w2=0.1,tr=0.5)
_DENSEST = 3.0


@dataclass(frozen=True)
class Shadow:
    density: Floats
    """The natural logarithm of the factor that restores the light."""
    noise: Floats
    """The standard deviation that infrared's noise gives to the density."""
    opacity: Floats
    """Rises from 0 to 1 where too little of the picture is left to recover."""
    clear: Floats
    """For each link, how far it shows the picture undisturbed, from 0 to 1."""
    texture: Floats
    """For each link, the variance of the picture's brightness along the clear links nearby."""


def find_shadow(
    pixels: Band, defects: Defects, transmission: Floats, noise: float, strength: float
) -> Shadow:
    """`transmission` is infrared's, registered; `strength` is the frame's usual one."""
    transmission = np.maximum(transmission, 0.04)
    infrared = -np.log(transmission) * defects.inside
    density = strength * infrared
    opacity = np.clip(3 * np.maximum(density / Q["opq"], infrared / 2.5) - 2, 0, 1)
    darker = np.maximum(density, defects.neighbours(density))
    clear = defects.linked / (1 + (darker / Q["rel"]) ** 2) ** 2

    samples = np.take(pixels.reshape(-1, 4), defects.index, axis=0)
    brightness = sum(logarithm(samples[:, channel]) for channel in range(3)) / np.float32(3)
    left = defects.steps(brightness + density)
    texture = np.stack([defects.nearby_mean(*each, Q["tr"]) for each in zip(left**2, clear, strict=True)])
    texture += 1e-5

    shape = defects.steps(density)
    visible = defects.linked * (np.maximum(opacity, defects.neighbours(opacity)) < 0.5)
    weights = visible * shape / (Q["infl"] * (texture + (Q["w1"] * shape) ** 2 + Q["w2"] * left**2))
    factor = _own_strength(defects, -(weights * left).sum(axis=0), (weights * shape).sum(axis=0))
    noises = noise * strength * factor / transmission * defects.inside
    return Shadow(np.minimum(density * factor, _DENSEST), noises, opacity, clear, texture)


def _own_strength(defects: Defects, evidence: Floats, certainty: Floats) -> Floats:
    """A factor on the usual strength: fitted for each defect, then for each part of it.

    It is the one that leaves the least of the defect's outline, and stays near 1 when unsure.
    """
    change = defects.per_defect(evidence) / (defects.per_defect(certainty) + Q["kv"] ** -2)
    evidence = evidence - change * certainty
    change += defects.nearby_sum(evidence) / (defects.nearby_sum(certainty) + Q["kl"] ** -2)
    factor: Floats = np.clip(1 + change, 0, 3)
    return factor
