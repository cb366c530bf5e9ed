"""Reading picture files."""

import os
from dataclasses import dataclass

import numpy as np

from pysane_backend.errors import InvalidError
from pysane_backend.frame import Band


@dataclass(frozen=True)
class Picture:
    pixels: Band
    """Gray, RGB, or RGB and infrared; 8 or 16 bits."""
    linear: bool
    """Whether samples are proportional to light, and not encoded for display."""
    dpi: float | None = None


def read_picture(path: str | os.PathLike[str]) -> Picture:
    from pysane_backend.imaging.opencv import cv2

    data = np.fromfile(path, np.uint8)
    pixels = cv2.imdecode(data, cv2.IMREAD_ANYCOLOR | cv2.IMREAD_ANYDEPTH) if data.size else None
    if pixels is None or pixels.dtype not in (np.uint8, np.uint16):
        raise InvalidError(f"{os.fspath(path)}: not a picture of 8 or 16 bits")
    pixels = pixels[..., None] if pixels.ndim == 2 else pixels[..., ::-1]
    return Picture(np.ascontiguousarray(pixels), linear=pixels.dtype == np.uint16)
