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
    max_dpi: int
    sensor_dpi: int
    """Above this the scanner adds only rows, and the host widens them."""
    evidence: Evidence = Evidence.MODEL_ONLY
    cmd17: bool = False
    slide_lamp: bool = False
    """Send SLIDE "initialise", known as the lamp command, before each pass."""
    magazine: bool = False
    relative_exposure: bool = False
    """Exposure is set as a percentage (WRITE 13); the times in WRITE GAIN have no effect."""
    vendor: str = "Reflecta"


MODELS = (
    PieModel(
        "crystalscan", "CrystalScan 7200", _SINGLE_FRAME, 0x30, 7200, 3600, Evidence.RECORDING
    ),
    PieModel("proscan7200", "ProScan 7200", _SINGLE_FRAME, 0x36, 3600, 3600),
    PieModel("proscan10t", "ProScan 10T", _SINGLE_FRAME, 0x47, 10000, 5000, relative_exposure=True),
    PieModel("crystalscan3600", "CrystalScan 3600", _SINGLE_FRAME, 0x2E, 3600, 3600),
    PieModel(
        "digitdia6000",
        "DigitDia 6000",
        _MAGAZINE,
        0x3A,
        5000,
        5000,
        cmd17=True,
        slide_lamp=True,
        magazine=True,
    ),
    PieModel(
        "digitdia4000", "DigitDia 4000", _MAGAZINE, 0x2F, 3600, 3600, slide_lamp=True, magazine=True
    ),
)
