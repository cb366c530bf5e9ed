"""A Brother machine on USB. Where nobody knows what the real one does, this one is awkward.

It goes on scanning after the session is closed, it keeps unread data for the next session,
and it refuses to open until whoever comes next has closed what a dead program left open.
"""

import struct
from collections.abc import Iterator

from pysane_backend.clock import Clock
from pysane_backend.drivers.brother import protocol
from pysane_backend.drivers.brother.models import BrotherModel
from pysane_backend.drivers.brother.protocol import Bare, Command, Negotiate, Offer, Scan
from pysane_backend.simulate.brother import rules
from pysane_backend.simulate.brother.feeder import Block, Feeder
from pysane_backend.simulate.device import SimulatedDevice
from pysane_backend.usb.transport import Setup

_DEVICE_HEAD, _DEVICE_TAIL = bytes.fromhex("1201000100000008"), bytes.fromhex("000100000301")
_CONFIGURATION = bytes.fromhex(
    "09023e000201004000"
    "090400000207010200 07050102400000 07058202400000"  # the printer
    "0904010003ffffff00 07050302100000 07058402400000 07058503080064"
)


class SimulatedBrother(SimulatedDevice):
    def __init__(self, model: BrotherModel, feeder: Feeder, clock: Clock, *, paced: bool) -> None:
        identity = struct.pack("<HH", *model.usb_id)
        super().__init__(_DEVICE_HEAD + identity + _DEVICE_TAIL + _CONFIGURATION, clock)
        self.feeder = feeder
        self.commands: list[bytes] = []
        self.is_open = False
        self.is_busy = False
        """With a copy or a fax, so that it refuses to open."""
        self._series = model.series
        self._paced = paced
        self._offer: Offer | None = None
        self._scan: Scan | None = None
        """That of the job, until it is cancelled."""
        self._owns_job = False
        """The job was started in this session."""
        self._awaits_next_page = False
        self._ready = b""
        self._stream: Iterator[Block] = iter(())
        self._coming: Block | None = None
        self._in_page = False
        self._started_at = 0.0

    def claim(self, interface: int) -> None:
        super().claim(interface)
        if interface != 1:
            self.violate(f"interface {interface} is not the scanner; printing would stop")

    def control_in(self, setup: Setup, length: int, timeout: float) -> bytes:
        if length < 5:
            self.violate(f"a control read of only {length} bytes")
        if setup == (0xC0, 1, 2, 0):
            refused = self.is_open or self.is_busy
            self.is_open |= not refused
            return b"\x05\x10\x01\x02" + (b"\x80" if refused else b"\x00")
        if setup == (0xC0, 2, 2, 0):
            self.is_open = self._owns_job = self._awaits_next_page = False
            self._offer, self._scan = None, self._scan if self._in_page else None
            return b"\x05\x10\x02\x02\x00"
        if setup == (0xC0, 3, 0, 0) and not self.is_open:
            return b"\x04\x10\x03\x00"
        return super().control_in(setup, length, timeout)

    def write(self, endpoint: int, data: bytes, timeout: float) -> None:
        if endpoint != 0x03 or not self.is_open:
            self.violate(f"write to endpoint {endpoint:02x}, or outside a session")
        self.commands.append(bytes(data))
        command = self._parse(bytes(data))
        if command is Bare.CANCEL:
            self._cancel()
        elif self._in_page:
            self.violate(f"{data!r} in the middle of a page")
        elif command is Bare.NEXT_PAGE:
            if not (self._awaits_next_page and self._scan):
                self.violate("next page, although none was announced")
            self._feed(self._scan, first=False)
        elif self._awaits_next_page:
            self.violate(f"{data!r} between the pages of a job")
        elif isinstance(command, Scan):
            self._start(command)
        elif not self._series.negotiates:
            self.violate(f"{data!r} is not known to be safe on this model")
        elif isinstance(command, Negotiate):
            reply = self.feeder.offer(command)
            self._offer = Offer.parse(reply)
            self._ready += reply
        else:
            self._ready += self.feeder.capabilities()

    def read(self, endpoint: int, length: int, timeout: float) -> bytes:
        if endpoint != 0x84 or length % 64 or not self.is_open:
            self.violate(f"read of {length} bytes from {endpoint:02x}, or outside a session")
        blocks, size = [self._ready], len(self._ready)
        while size < length and self._coming and self._is_due(self._coming):
            if size and (self._paced or len(self._coming.data) <= 2):
                break  # A block ends its transfer, and a status comes alone.
            blocks.append(self._coming.data)
            size += len(self._coming.data)
            self._coming = next(self._stream, None)
        data = b"".join(blocks)
        self._ready = data[length:]
        if self._in_page and not (self._ready or self._coming):
            self._end_page(data[-1:])
        return data[:length]

    def _is_due(self, block: Block) -> bool:
        return not self._paced or self.clock.now() >= self._started_at + block.seconds

    def _parse(self, data: bytes) -> Command:
        try:
            command = protocol.parse_command(data)
        except protocol.ProtocolError as error:
            self.violate(str(error))
        if command.encode() != data:
            self.violate(f"{data!r} has keys that are unknown, missing or out of order")
        return command

    def _start(self, scan: Scan) -> None:
        objections = (
            rules.objections_after_negotiation(scan, self._series, self._offer)
            if self._series.negotiates
            else rules.objections_without_negotiation(scan)
        )
        for objection in objections:
            self.violate(f"a scan command with {objection}")
        if scan.compression not in ("RLENGTH", "NONE"):
            self.violate(f"the compression {scan.compression}")
        self._feed(scan, first=True)
        self._scan, self._owns_job = scan, True

    def _feed(self, scan: Scan, *, first: bool) -> None:
        self._stream = self.feeder.page(scan, first=first)
        self._coming = next(self._stream, None)
        self._started_at = self.clock.now()
        self._in_page, self._awaits_next_page = True, False

    def _end_page(self, last_byte: bytes) -> None:
        self._in_page = False
        if self._owns_job and last_byte in (b"\x80", b"\x81"):
            self.feeder.fed = min(self.feeder.fed + 1, self.feeder.count)
            self._awaits_next_page = last_byte == b"\x81"

    def _cancel(self) -> None:
        if self._scan is None:
            self.violate("cancel without a scan, or a second one")
        in_flight = self._coming.data if self._coming and len(self._coming.data) > 2 else b""
        self._ready += in_flight + b"\x83"
        self._scan = self._coming = None
        self._stream = iter(())
        self._in_page = self._awaits_next_page = False
