"""Reading picture files."""

import os
import stat
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np

from pysane_backend.errors import InvalidError, describe
from pysane_backend.frame import Band
from pysane_backend.imaging.headers import Header, read_header
from pysane_backend.imaging.profiles import DISPLAY_GAMMA, gamma_of

MAX_PIXELS = 300_000_000
"""Four times a 35 mm frame at 7200 dpi."""
MAX_BYTES = 3 << 30

_TIFF_STARTS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB, _PALETTE, _YCBCR = 0, 1, 2, 3, 6
_JPEG_COMPRESSION = 7
_INCHES_PER_UNIT = {2: 1.0, 3: 1 / 2.54}
_ORIENTATIONS = {2: (0, 1), 3: (2, 0), 4: (2, 1), 5: (3, 1), 6: (3, 0), 7: (1, 1), 8: (1, 0)}
"""Quarter turns to the left, then whether to mirror."""


@dataclass(frozen=True)
class Picture:
    pixels: Band
    """Gray, RGB, or RGB and infrared; 8 or 16 bits; upright."""
    gamma: float
    """With which the samples are encoded. Unless the file says, 1 at 16 bits and 2.2 at 8."""
    dpi: float | None = None
    profile: bytes | None = None
    description: str = ""
    alpha: Band | None = None
    """A fourth channel that the file calls transparency, shaped (rows, width, 1)."""

    @property
    def linear(self) -> bool:
        """Whether samples are proportional to light, and not encoded for display."""
        return self.gamma == 1


def read_picture(path: str | os.PathLike[str]) -> Picture:
    """TIFF, PNG, JPEG, PNM and whatever else OpenCV reads. Of several pages, the first."""
    # O_NONBLOCK: opening a named pipe must not hang.
    with open(path, "rb", opener=lambda name, flags: os.open(name, flags | os.O_NONBLOCK)) as file:
        status = os.fstat(file.fileno())
        try:
            if not stat.S_ISREG(status.st_mode):
                raise ValueError("not a regular file")
            if status.st_size > MAX_BYTES:
                raise ValueError(f"larger than the limit of {MAX_BYTES >> 30} GiB")
            if file.peek(4).startswith(_TIFF_STARTS):
                return _read_tiff(file, status.st_size)
            return _read_other(file.read())
        except MemoryError:
            raise
        except ValueError as error:
            raise InvalidError(f"{os.fspath(path)}: {error}") from error
        except Exception as error:  # Decoders fail in many ways, which all mean the same.
            cause = describe(error).strip()
            raise InvalidError(f"{os.fspath(path)}: a damaged picture ({cause})") from error


def _check_size(width: int, height: int, samples: int = 1) -> None:
    if width * height > MAX_PIXELS or width * height * samples > 4 * MAX_PIXELS:
        raise ValueError(
            f"{width} x {height} pixels are beyond the limit of {MAX_PIXELS // 10**6} million"
        )


def _picture(pixels: Band, header: Header, description: str = "") -> Picture:
    """`pixels` have one or three channels, and perhaps more for alpha or infrared."""
    if pixels.dtype not in (np.uint8, np.uint16) or not pixels.size:
        raise ValueError("not a picture of 8 or 16 bits")
    full = np.iinfo(pixels.dtype).max
    if header.white and header.white != full:
        scaled = np.minimum(np.arange(full + 1) * full / header.white + 0.5, full)
        pixels = scaled.astype(pixels.dtype)[pixels]
    alpha = pixels[..., 3:4] if header.has_alpha and pixels.shape[2] > 3 else None
    kept = 1 if pixels.shape[2] < 3 else 3 if header.has_alpha else 4
    assumed = 1.0 if pixels.dtype == np.uint16 else DISPLAY_GAMMA
    gamma = gamma_of(header.profile) if header.profile else header.gamma or assumed
    # Programs that know no resolution write 0 or 1.
    dpi = header.dpi if header.dpi and 10 <= header.dpi <= 100_000 else None
    pixels = np.ascontiguousarray(pixels[..., :kept])
    return Picture(pixels, gamma, dpi, header.profile, description, alpha)


def _read_other(data: bytes) -> Picture:
    from pysane_backend.imaging.opencv import cv2

    header = read_header(data)
    _check_size(header.width, header.height)
    flags = cv2.IMREAD_UNCHANGED if header.has_alpha else cv2.IMREAD_ANYCOLOR | cv2.IMREAD_ANYDEPTH
    pixels = cv2.imdecode(np.frombuffer(data, np.uint8), flags) if data else None
    if pixels is None:
        raise ValueError("a damaged picture" if header.width else "not a picture file")
    _check_size(pixels.shape[1], pixels.shape[0])
    if pixels.ndim == 2:
        return _picture(pixels[..., None], header)
    return _picture(pixels.take([2, 1, 0, 3][: pixels.shape[2]], axis=2), header)


def _read_tiff(file: BinaryIO, size: int) -> Picture:
    import tifffile

    with tifffile.TiffFile(file) as tiff:
        # Some programs put a thumbnail first.
        pages: list[Any] = list(tiff.pages[:3])
        if not pages:
            raise ValueError("the file is cut off, or holds no picture")
        page = next((page for page in pages if not page.is_reduced), pages[0])
        _check_size(page.imagewidth, page.imagelength, page.samplesperpixel * page.imagedepth)
        if max(np.add(page.dataoffsets, page.databytecounts), default=size + 1) > size:
            raise ValueError("the file is cut off")
        planes = page.asarray(squeeze=False, maxworkers=1)[:, 0]
        pixels = planes[0] if len(planes) == 1 else np.moveaxis(planes[..., 0], 0, 2)
        header = Header(profile=page.iccprofile, has_alpha=any(page.extrasamples[:1]))
        pixels = _as_light(pixels, page, header)
        if "XResolution" in page.tags and page.resolutionunit in _INCHES_PER_UNIT:
            count, length = page.tags["XResolution"].value[:2]
            inches = length * _INCHES_PER_UNIT[page.resolutionunit]
            header.dpi = round(count / inches, 2) if inches else None
        turns, mirrors = _ORIENTATIONS.get(page.tags.valueof("Orientation"), (0, 0))
        pixels = np.rot90(pixels, turns)
        return _picture(pixels[:, ::-1] if mirrors else pixels, header, page.description)


def _as_light(pixels: Band, page: Any, header: Header) -> Band:
    """Gray or RGB in which zero is black."""
    bits, photometric = page.bitspersample, page.photometric
    if pixels.dtype.kind not in "bu" or not isinstance(bits, int) or bits > 16:
        raise ValueError("not a picture of 8 or 16 bits")
    if photometric == _PALETTE:
        return np.asarray((page.colormap.T >> 8).astype(np.uint8)[pixels[..., 0]])
    is_rgb = photometric == _RGB or (photometric, page.compression) == (_YCBCR, _JPEG_COMPRESSION)
    if not is_rgb and photometric not in (_WHITE_IS_ZERO, _BLACK_IS_ZERO):
        raise ValueError(f"its colors are {getattr(photometric, 'name', photometric)}, not RGB")
    header.white = (1 << bits) - 1
    pixels = pixels.view(np.uint8) if bits == 1 else pixels
    return header.white - pixels if photometric == _WHITE_IS_ZERO else pixels
