"""The options of a Brother machine."""

from pysane_backend.drivers import standard_options as standard
from pysane_backend.drivers.brother.limits import FIXED_RESOLUTIONS
from pysane_backend.drivers.brother.models import Series
from pysane_backend.drivers.brother.protocol import Mode
from pysane_backend.options import Kind, Option

AUTO_LENGTH = "auto-length"
HALFTONE = "Halftone"
MODES = {
    standard.COLOR: Mode.COLOR,
    standard.GRAY: Mode.GRAY,
    standard.LINEART: Mode.LINEART,
    HALFTONE: Mode.HALFTONE,
}

_VENDOR_MODES = {
    "24bit Color": standard.COLOR,
    "24bit Color[Fast]": standard.COLOR,
    "True Gray": standard.GRAY,
    "Black & White": standard.LINEART,
    "Gray[Error Diffusion]": HALFTONE,
}
_VENDOR_SOURCES = {"Automatic Document Feeder": standard.ADF}
_NEGOTIATED_RESOLUTIONS = (100, 150, 200, 300, 400, 600, 1200, 2400)
_A4_LENGTH_MM = 297.0


def declare(series: Series, modes: tuple[Mode, ...]) -> list[Option]:
    sources = [standard.ADF] * series.feeder + [standard.FLATBED] * series.flatbed
    resolutions = _NEGOTIATED_RESOLUTIONS if series.negotiates else FIXED_RESOLUTIONS
    return [
        standard.source(sources, _VENDOR_SOURCES),
        standard.mode([name for name, mode in MODES.items() if mode in modes], _VENDOR_MODES),
        standard.resolution(tuple(dpi for dpi in resolutions if dpi <= series.max_dpi), 200),
        *standard.geometry(series.width_mm, series.length_mm, _A4_LENGTH_MM),
        Option(
            AUTO_LENGTH,
            "Automatic length",
            "Ignores the bottom edge of the scan area, and makes each page as long as its sheet. "
            "A page then appears only when it has been scanned to its end.",
            Kind.FLAG,
            False,
            group=standard.GEOMETRY_GROUP,
        ),
        standard.brightness(),
        standard.contrast(),
        standard.threshold(),
    ]
