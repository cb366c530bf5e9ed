"""Sheets of paper for the simulated flatbeds and feeders."""

from dataclasses import dataclass

import numpy as np

from pysane_backend.frame import MM_PER_INCH, Band
from pysane_backend.imaging.files import read_picture
from pysane_backend.imaging.tone import Tone, look_up

A4_MM = (210.0, 297.0)
_SAMPLE_DPI = 100


@dataclass(frozen=True)
class Sheet:
    pixels: Band
    """8-bit RGB, encoded for display."""
    dpi: float

    @property
    def height_mm(self) -> float:
        return len(self.pixels) / self.dpi * MM_PER_INCH

    @classmethod
    def from_file(cls, path: str) -> "Sheet":
        """At the file's resolution, or else as wide as A4."""
        picture = read_picture(path)
        pixels = picture.pixels[..., :3]
        if picture.linear or pixels.dtype != np.uint8:
            table = Tone(2.2 if picture.linear else 1).table(8 * pixels.itemsize, 8)
            pixels = look_up(pixels, table)
        rgb = np.broadcast_to(pixels, (*pixels.shape[:2], 3))
        return cls(rgb, picture.dpi or pixels.shape[1] / A4_MM[0] * MM_PER_INCH)

    def sample(self, columns: range, x_dpi: float, rows: range, y_dpi: float) -> Band:
        """What a sensor sees at these pixel positions; white beyond the sheet."""
        x = np.floor((np.array(columns) + 0.5) * self.dpi / x_dpi).astype(np.intp)
        y = np.floor((np.array(rows) + 0.5) * self.dpi / y_dpi).astype(np.intp)
        height, width = self.pixels.shape[:2]
        band: Band = self.pixels[y.clip(0, height - 1)].take(x, axis=1, mode="clip")
        band[(y < 0) | (y >= height)] = 255
        band[:, (x < 0) | (x >= width)] = 255
        return band


def sample_sheet(number: int = 1) -> Sheet:
    """An A4 page with a color chart, a gray ramp, lines of "text", and `number` black marks."""
    width, height = (round(side / MM_PER_INCH * _SAMPLE_DPI) for side in A4_MM)
    page = np.full((height, width, 3), 250, np.uint8)
    page[60:110, 70:520] = (30, 60, 130)
    for mark in range(number % 7):
        page[60:110, 730 - 32 * mark : 750 - 32 * mark] = 10
    for patch in range(8):
        color = [225 if patch >> bit & 1 else 35 for bit in range(3)]
        page[150:270, 70 + 85 * patch : 150 + 85 * patch] = color
    page[290:350, 70:750] = np.linspace(0, 255, 680)[:, None]
    random = np.random.default_rng(number)
    for top in range(400, height - 80, 24):
        left = 70
        while (right := left + int(random.integers(15, 70))) < 750:
            page[top : top + 9, left:right] = 40
            left = right + 9
    return Sheet(page, _SAMPLE_DPI)
