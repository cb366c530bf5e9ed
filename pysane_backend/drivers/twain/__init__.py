"""Windows TWAIN drivers, run under Wine.

driver -> negotiation, pixels -> source -> bridge ==pipes==> helper.exe -> the vendor's .ds
Transport <- usbscan <----------------------'  <=============  \\\\.\\Usbscan0 <--'
"""

from typing import TYPE_CHECKING

from pysane_backend.config import Section
from pysane_backend.usb.transport import Transport

if TYPE_CHECKING:
    from pysane_backend.drivers.driver import Driver


def open_driver(section: Section, transport: Transport | None) -> "Driver":
    from pysane_backend.drivers.twain.driver import TwainDriver

    return TwainDriver(section, transport)
