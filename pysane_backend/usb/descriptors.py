"""Reading the raw descriptors that `Transport.descriptors` returns."""

from collections.abc import Iterator
from enum import IntEnum
from typing import NamedTuple

from pysane_backend.usb.transport import UsbId

DEVICE, CONFIGURATION, INTERFACE, ENDPOINT = 1, 2, 4, 5


class TransferType(IntEnum):
    CONTROL = 0
    ISOCHRONOUS = 1
    BULK = 2
    INTERRUPT = 3


class Endpoint(NamedTuple):
    interface: int
    address: int
    type: TransferType
    packet_size: int
    interval: int

    @property
    def is_in(self) -> bool:
        return bool(self.address & 0x80)


def split(raw: bytes) -> Iterator[bytes]:
    """Each whole descriptor in turn."""
    while len(raw) >= 2 and 2 <= raw[0] <= len(raw):
        yield raw[: raw[0]]
        raw = raw[raw[0] :]


def usb_id(raw: bytes) -> UsbId:
    return UsbId(int.from_bytes(raw[8:10], "little"), int.from_bytes(raw[10:12], "little"))


def endpoints(raw: bytes) -> list[Endpoint]:
    """The endpoints of every interface's first alternate setting."""
    found = []
    interface = None
    for part in split(raw):
        if part[1] == INTERFACE and len(part) >= 4:
            interface = part[2] if part[3] == 0 else None
        elif part[1] == ENDPOINT and len(part) >= 7 and interface is not None:
            size = int.from_bytes(part[4:6], "little")
            found.append(Endpoint(interface, part[2], TransferType(part[3] & 3), size, part[6]))
    return found
