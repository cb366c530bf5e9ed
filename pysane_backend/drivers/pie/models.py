"""The PIE film scanners, sold as Reflecta and Pacific Image."""

from typing import NamedTuple

from pysane_backend.drivers.family import Evidence
from pysane_backend.usb.transport import UsbId

_SINGLE_FRAME = UsbId(0x05E3, 0x0145)
_MAGAZINE = UsbId(0x05E3, 0x0142)


class PieModel(NamedTuple):
    name: str
    title: str
    usb_id: UsbId
    number: int
    """INQUIRY byte 116, which tells apart the models that share a USB id."""
    evidence: Evidence = Evidence.MODEL_ONLY
    max_dpi: int | None = None
    """A limit known from use, where it may be below what INQUIRY claims."""
    bed: tuple[int, int] | None = None
    """Known width and height in the scanner's unit. No INQUIRY reply can widen them."""
    cmd17: bool = False
    slide_lamp: bool = False
    """Send SLIDE "initialise", known as the lamp command, before each pass."""
    magazine: bool = False
    relative_exposure: bool = False
    """Exposure is set as a percentage (WRITE 13); the times in WRITE GAIN have no effect."""
    vendor: str = "Reflecta"


MODELS = (
    PieModel(
        "crystalscan",
        "CrystalScan 7200",
        _SINGLE_FRAME,
        0x30,
        Evidence.RECORDING,
        bed=(10680, 6888),
    ),
    PieModel("proscan7200", "ProScan 7200", _SINGLE_FRAME, 0x36, max_dpi=3600),
    PieModel(
        "proscan10t", "ProScan 10T", _SINGLE_FRAME, 0x47, bed=(14370, 9570), relative_exposure=True
    ),
    PieModel("crystalscan3600", "CrystalScan 3600", _SINGLE_FRAME, 0x2E),
    PieModel(
        "digitdia6000", "DigitDia 6000", _MAGAZINE, 0x3A, cmd17=True, slide_lamp=True, magazine=True
    ),
    PieModel("digitdia4000", "DigitDia 4000", _MAGAZINE, 0x2F, slide_lamp=True, magazine=True),
)
