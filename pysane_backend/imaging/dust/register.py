"""Turning a defect's infrared image into the shadow that it casts on the colours.

Infrared is off register, softer, and fainter. All three are fitted from the dirt seen so far:
the right model leaves the picture smoothest once the shadows are taken out.
"""

import numpy as np

from pysane_backend.frame import Band
from pysane_backend.imaging.dust.arrays import GREEN, Floats, logarithm, patches, thinned
from pysane_backend.imaging.dust.detect import Dirt
from pysane_backend.imaging.opencv import cv2

_REACH = 2
_TAPS = (2 * _REACH + 1) ** 2
_CENTRE = _TAPS // 2
_CROSS = ((0, 0), (-1, 0), (1, 0), (0, -1), (0, 1))
_LAPLACIAN = np.array([1, -0.25, -0.25, -0.25, -0.25], np.float32)
_SAMPLES_KEPT = 4000
_USUAL_STRENGTH = 1.2


class Registration:
    def __init__(self, dpi: float) -> None:
        self._search = int(np.clip(dpi / 400, 3, 12))
        self._match = np.zeros((2 * self._search + 1,) * 2)
        self._match_variance = 0.0
        self.shift = (0, 0)
        """Whole rows and columns by which infrared lies beyond the colours."""
        self.strength = _USUAL_STRENGTH
        """A defect's density in the colours over its density in infrared."""
        self._forget()

    def _forget(self) -> None:
        self._kernel = np.eye(_TAPS, dtype=np.float32)[_CENTRE]
        self._infrared = np.empty((0, len(_CROSS), _TAPS), np.float32)
        self._colour = np.empty((0, 2), np.float32)

    @property
    def kernel(self) -> Floats:
        """Sharpens infrared, and moves it by what `shift` leaves."""
        return self._kernel.reshape(2 * _REACH + 1, -1)

    @property
    def offset(self) -> tuple[float, float]:
        steps = np.arange(-_REACH, _REACH + 1)
        rows, columns = (float(np.clip(self.kernel.sum(axis) @ steps, -1, 1)) for axis in (1, 0))
        return self.shift[0] + rows, self.shift[1] + columns

    def aligned(self, plane: Floats) -> Floats:
        """The plane moved by `shift`."""
        if self.shift == (0, 0):
            return plane
        (down, right), (height, width) = self.shift, plane.shape
        pad = self._search
        padded = cv2.copyMakeBorder(plane, pad, pad, pad, pad, cv2.BORDER_REPLICATE)
        return padded[pad + down : pad + down + height, pad + right : pad + right + width]

    def learn(self, pixels: Band, dirt: Dirt) -> None:
        found = np.flatnonzero(dirt.sure.view(np.bool_))
        if not len(found):
            return
        rows, columns = np.divmod(thinned(found, 1500), dirt.sure.shape[1])
        self._find_shift(pixels, dirt, thinned(rows, 800), thinned(columns, 800))
        self._collect(pixels, dirt, rows, columns)
        if len(self._colour) >= 30:
            for _ in range(3):
                self._refine()

    def _find_shift(self, pixels: Band, dirt: Dirt, rows: Floats, columns: Floats) -> None:
        around = patches(dirt.transmission, rows, columns, 2)
        peaks = np.clip(around.mean(axis=(1, 2)) - around[:, 2, 2], 0, None)
        colour = logarithm(patches(pixels[..., GREEN], rows, columns, self._search))
        colour -= colour.mean(axis=(1, 2), keepdims=True)
        colour /= colour.std(axis=(1, 2), keepdims=True) + 0.01
        self._match -= np.tensordot(peaks, colour, 1)
        self._match_variance += float(peaks @ peaks)
        best = np.unravel_index(np.argmax(self._match), self._match.shape)
        present = self._match[self._search - self.shift[0], self._search - self.shift[1]]
        if self._match[best] > 1.05 * present + 2 * self._match_variance**0.5:
            self.shift = (self._search - int(best[0]), self._search - int(best[1]))
            self._forget()

    def _collect(self, pixels: Band, dirt: Dirt, rows: Floats, columns: Floats) -> None:
        around = patches(dirt.transmission, rows, columns, _REACH + 1)
        usable = around[:, 2:-2, 2:-2].min(axis=(1, 2)) > 0.25
        around, rows, columns = around[usable], rows[usable], columns[usable]
        side = 2 * _REACH + 1
        taps = [around[:, 1 + y : 1 + y + side, 1 + x : 1 + x + side] for y, x in _CROSS]
        infrared = np.stack(taps, axis=1).reshape(-1, len(_CROSS), _TAPS)
        colour = logarithm(
            patches(pixels[..., GREEN], rows - self.shift[0], columns - self.shift[1], 3)
        )
        curvature = np.stack([colour[:, 3 + y, 3 + x] for y, x in _CROSS], axis=1) @ _LAPLACIAN
        # The calmer part of the surroundings tells how much of that the picture may account for.
        steps = np.abs(np.diff(colour, axis=2)).reshape(-1, 42)
        texture = np.partition(steps, 14, axis=1)[:, 14] * 2 + 0.005
        found = np.column_stack([curvature, texture])
        self._infrared = np.concatenate([infrared, self._infrared])[:_SAMPLES_KEPT]
        self._colour = np.concatenate([found, self._colour])[:_SAMPLES_KEPT]

    def _refine(self) -> None:
        """One robust Gauss-Newton step. The centre tap's slot holds the strength."""
        curvature, texture = self._colour.T
        seen = np.maximum(self._infrared.reshape(-1, _TAPS) @ self._kernel, 0.1)
        seen = seen.reshape(-1, len(_CROSS))
        shape = np.log(seen) @ _LAPLACIAN
        residual = curvature - self.strength * shape
        slopes = np.einsum("nc,nct->nt", self.strength * _LAPLACIAN / seen, self._infrared)
        slopes -= slopes[:, _CENTRE, None].copy()
        slopes[:, _CENTRE] = shape
        weights = 1 / (texture**2 + 0.3 * residual**2 + (0.1 * curvature) ** 2)
        present = self._kernel.astype(np.float64)
        present[_CENTRE] = self.strength - _USUAL_STRENGTH
        stiffness = np.full(_TAPS, 30.0)
        stiffness[_CENTRE] = 4
        weighted = slopes.T * weights
        change = np.linalg.solve(
            weighted @ slopes + np.diag(stiffness), weighted @ residual - stiffness * present
        )
        self.strength = float(np.clip(self.strength + change[_CENTRE], 0.3, 5))
        self._kernel += change.astype(np.float32)
        self._kernel[_CENTRE] += 1 - self._kernel.sum()
