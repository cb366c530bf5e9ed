"""What all simulated scanners share."""

import struct
from collections.abc import Sequence
from typing import NoReturn

from pysane_backend.clock import Clock
from pysane_backend.errors import DeviceError
from pysane_backend.usb.descriptors import Endpoint
from pysane_backend.usb.transport import Setup, Transport, UsbId, UsbTimeoutError


class ViolationError(DeviceError):
    """The host did something that would wedge or damage the real scanner."""


class SimulatedDevice(Transport):
    """A scanner that outlives its clients: `close` changes none of its state.

    A virtual bus calls it with a timeout of 0, and asks again later after a UsbTimeoutError.
    So a transfer that raises that error must have had no effect.
    """

    def __init__(self, descriptors: bytes, clock: Clock) -> None:
        self._descriptors = descriptors
        self.clock = clock
        self.claimed: set[int] = set()
        """Every interface that a host has ever claimed."""
        self.violations: list[str] = []

    def violate(self, message: str) -> NoReturn:
        self.violations.append(message)
        raise ViolationError(f"the simulated scanner would be harmed: {message}")

    def wait_until(self, moment: float, timeout: float) -> None:
        """Block a transfer until the mechanism is ready, as a real one would."""
        delay = moment - self.clock.now()
        self.clock.sleep(min(delay, timeout))
        if delay > timeout:
            raise UsbTimeoutError("USB transfer failed: the scanner did not answer in time")

    def descriptors(self) -> bytes:
        return self._descriptors

    def claim(self, interface: int) -> None:
        self.claimed.add(interface)

    def control_in(self, setup: Setup, length: int, timeout: float) -> bytes:
        self.violate(f"unknown control read {setup}")

    def control_out(self, setup: Setup, data: bytes, timeout: float) -> None:
        self.violate(f"unknown control write {setup}")

    def write(self, endpoint: int, data: bytes, timeout: float) -> None:
        self.violate(f"write to endpoint {endpoint:02x}")

    def read(self, endpoint: int, length: int, timeout: float) -> bytes:
        self.violate(f"read from endpoint {endpoint:02x}")

    def clear_halt(self, endpoint: int) -> None:
        pass

    def close(self) -> None:
        pass


def vendor_descriptors(usb_id: UsbId, endpoints: Sequence[Endpoint]) -> bytes:
    """Descriptors of a USB 2.0 device whose interfaces are all of the vendor's class."""
    numbers = sorted({endpoint.interface for endpoint in endpoints})
    body = b""
    for number in numbers:
        own = [endpoint for endpoint in endpoints if endpoint.interface == number]
        body += bytes((9, 4, number, 0, len(own), 0xFF, 0xFF, 0xFF, 0))
        for endpoint in own:
            body += struct.pack("<BBBBHB", 7, 5, *endpoint[1:])
    device = struct.pack(
        "<BBHBBBBHHHBBBB", 18, 1, 0x200, 0xFF, 0xFF, 0xFF, 64, *usb_id, 0x100, 0, 0, 0, 1
    )
    return (
        device + struct.pack("<BBHBBBBB", 9, 2, 9 + len(body), len(numbers), 1, 0, 0xC0, 5) + body
    )
