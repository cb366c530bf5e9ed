"""The limits that the firmware does not enforce. Every command passes them before the wire."""

from typing import NoReturn

from pysane_backend.drivers.pie import protocol
from pysane_backend.drivers.pie.protocol import Levels, Mode, Opcode, Subcommand, Window
from pysane_backend.errors import UnsafeCommandError

_WHILE_STARTING = (Opcode.TEST_UNIT_READY, Opcode.REQUEST_SENSE, Opcode.READ_STATE)
_PAYLOAD_BYTES = {Opcode.MODE_SELECT: 16, Opcode.WRITE_GAIN: 29}
MIN_DPI = 300


class Guard:
    """Its attributes say what is known to be safe at the moment; at first almost nothing is."""

    def __init__(self) -> None:
        self.has_been_ready = False
        self.bed = (0, 0)
        self.max_dpi = 0
        self.percent_range = (100, 100)
        self.may_advance = False
        self.may_park = False
        """Only after a scan was stopped."""
        self.lines_offered: int | None = None
        """During a scan, how many lines of the present block are unread."""

    def check(self, command: bytes, payload: bytes) -> None:
        opcode, count = command[0], protocol.count_of(command)
        if opcode not in list(Opcode):
            _refuse(f"opcode {opcode:02x}, which is unknown and could change the firmware")
        if not self.has_been_ready and opcode not in _WHILE_STARTING:
            _refuse(f"{Opcode(opcode).name} before the scanner has finished starting")
        if payload and not count == len(payload) == _PAYLOAD_BYTES.get(Opcode(opcode), count):
            _refuse(f"a payload of the wrong length for {Opcode(opcode).name}")
        if opcode == Opcode.WRITE:
            self._check_write(payload)
        elif opcode == Opcode.READ:
            self._check_read(count)
        elif opcode == Opcode.MODE_SELECT:
            self._check_mode(Mode.unpack(payload))
        elif opcode == Opcode.WRITE_GAIN:
            if max(Levels.unpack_payload(payload).gain) > protocol.MAX_GAIN:
                _refuse(f"a gain above {protocol.MAX_GAIN}")
        elif opcode == Opcode.SET_SCAN_HEAD:
            if payload != protocol.PARK_HEAD or not self.may_park:
                _refuse("a head movement other than parking after a stop: it grinds the gears")
        elif opcode == Opcode.SLIDE:
            advances = payload == protocol.SLIDE_NEXT and self.may_advance
            if payload != protocol.SLIDE_INITIALISE and not advances:
                _refuse(f"the slide command {payload.hex()}")

    def _check_write(self, payload: bytes) -> None:
        code = int.from_bytes(payload[:2], "little")
        if code not in list(Subcommand):
            _refuse(f"the unknown WRITE code {code:02x}")
        if code == Subcommand.FRAME:
            window, (width, height) = Window.unpack(payload), self.bed
            if not (window.x0 < window.x1 <= width and window.y0 < window.y1 < height):
                _refuse(f"the frame {tuple(window)}, which would crash the carriage")
        if code == Subcommand.RELATIVE_EXPOSURE:
            percent = int.from_bytes(payload[6:8], "little")
            if not self.percent_range[0] <= percent <= self.percent_range[1]:
                _refuse(f"a relative exposure of {percent} %")

    def _check_read(self, count: int) -> None:
        if self.lines_offered is None:
            if count != protocol.SHADING_BYTES:
                _refuse("a READ of lines outside a scan")
        elif not 0 < count <= min(self.lines_offered, protocol.MAX_LINES_PER_READ):
            _refuse(f"a READ of {count} lines where {self.lines_offered} are offered")

    def _check_mode(self, mode: Mode) -> None:
        usual = Mode(*mode[:4])
        if not (MIN_DPI <= mode.dpi <= self.max_dpi and mode.depth and mode == usual):
            _refuse(f"the untried {mode}")


def _refuse(what: str) -> NoReturn:
    raise UnsafeCommandError(f"refusing to send {what}")
