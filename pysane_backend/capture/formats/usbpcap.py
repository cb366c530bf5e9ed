"""Packets of USBPcap, Wireshark's recorder on Windows (desowin.org/usbpcap/captureformat.html)."""

import struct

from pysane_backend.capture.formats.events import Event, parse_setup
from pysane_backend.capture.formats.usbmon import TRANSFER_TYPES
from pysane_backend.usb.descriptors import TransferType

LINK_TYPE = 249

_HEADER = struct.Struct("<HQIHBHHBBI")
_SETUP_STAGE, _DATA_STAGE = 0, 1
_SETUP_SIZE = 8
_ERRORS = {
    0xC0000004: "stall",
    0xC0000008: "overflow",
    0xC0000030: "stall",
    0xC0006000: "timeout",
    0xC0007000: "unplugged",
    0xC0010000: "cancelled",
}


class Parser:
    """Older versions log the setup, data and status of a control transfer as three packets."""

    def __init__(self) -> None:
        self._awaiting_data: dict[tuple[int, int], Event] = {}

    def parse(self, time: float, packet: bytes) -> Event | None:
        size, key, status, _, info, bus, address, endpoint, number, length = _HEADER.unpack_from(
            packet
        )
        kind = TRANSFER_TYPES.get(number)
        if kind is None:
            return None
        error = _ERRORS.get(status, f"error {status:08x}") if status else ""
        data = packet[size : size + length]
        event = Event(
            bool(info & 1), key, time, (bus, address), kind, endpoint, None, data, length, error
        )
        if kind is not TransferType.CONTROL:
            return event
        (stage,) = struct.unpack_from("B", packet, _HEADER.size)
        request = self._awaiting_data.pop(event.device, None)
        if stage == _SETUP_STAGE:
            setup, (announced,) = parse_setup(data), struct.unpack_from("<H", data, 6)
            event = event._replace(
                is_reply=False, setup=setup, data=data[_SETUP_SIZE:], length=announced
            )
            if announced and length == _SETUP_SIZE and not setup.request_type & 0x80:
                self._awaiting_data[event.device] = event
                return None
        elif request:
            return request._replace(data=data if stage == _DATA_STAGE else b"")
        return event
