"""The CP2155 flatbeds. What each is sent stands in `setups.py`, under the same name."""

from typing import NamedTuple

from pysane_backend.drivers.family import Evidence
from pysane_backend.usb.transport import UsbId

BUTTON_KEYS = tuple(f"button-{bit + 1}" for bit in range(8))
"""One for each bit of the button register, lowest first. Nobody knows which are wired."""


class CanonModel(NamedTuple):
    name: str
    title: str
    usb_id: UsbId
    evidence: Evidence = Evidence.STOCK_TRAFFIC
    vendor: str = "Canon"


# Without "CanoScan": xsane cuts a title at 16 characters, and the LiDE 60 is another scanner.
MODELS = (
    CanonModel("lide600f", "LiDE 600F", UsbId(0x04A9, 0x2224)),
    CanonModel("lide70", "LiDE 70", UsbId(0x04A9, 0x2225)),
)
