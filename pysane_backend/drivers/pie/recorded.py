"""Following a recording's transactions to the passes that they make up."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from pysane_backend.drivers.pie import protocol
from pysane_backend.drivers.pie.lines import LineSorter
from pysane_backend.drivers.pie.protocol import (
    Levels,
    Mode,
    Opcode,
    Parameters,
    ScsiStatus,
    ShadingLayout,
    Subcommand,
    Window,
)
from pysane_backend.drivers.pie.transactions import Transaction
from pysane_backend.errors import InvalidError
from pysane_backend.frame import Band

MAX_PASS_BYTES = 2 << 30
_MAX_CALIBRATION_BYTES = 64 << 20


@dataclass(eq=False)
class RecordedPass:
    window: Window
    mode: Mode
    levels: Levels | None
    calibration: bytearray = field(default_factory=bytearray)
    mask: bytes = b""
    parameters: bytes = b""
    image: bytearray = field(default_factory=bytearray)

    @property
    def size(self) -> Parameters:
        return Parameters.unpack(self.parameters)

    @property
    def is_whole(self) -> bool:
        if not (self.parameters and self.image and self.mode.depth and self.mode.channels > 1):
            return False
        lines = self.size.rows * self.mode.channels
        return len(self.image) == lines * (protocol.TAG_BYTES + self.size.line_bytes)

    def planes(self) -> list[Band]:
        depth = self.mode.depth or 8
        sorter = LineSorter(self.mode.channels, self.size.line_bytes * 8 // depth, depth)
        return sorter.feed(memoryview(self.image))


class Recording:
    """Its attributes hold what the transactions so far have shown."""

    def __init__(self) -> None:
        self.inquiry = b""
        self.layout: ShadingLayout | None = None
        self.reference: Levels | None = None
        self.advances = 0
        self._window: Window | None = None
        self._mode: Mode | None = None
        self._levels: Levels | None = None

    def passes(self, transactions: Iterable[Transaction]) -> Iterator[RecordedPass]:
        """Every pass that was begun, whole or not."""
        current = None
        for step in transactions:
            if step.lost_bytes:
                raise InvalidError(
                    "the recorder cut payloads short, so the picture would be torn; "
                    "record with PYSCAN_TRACE, or with a larger usbmon buffer"
                )
            if step.status in (None, ScsiStatus.BUSY):
                continue
            if step.opcode == Opcode.SCAN and step.count and self._window and self._mode:
                if current:
                    yield current
                current = RecordedPass(self._window, self._mode, self._levels)
            elif step.status == ScsiStatus.GOOD:
                self._note_settings(step)
                if current:
                    self._note_data(step, current)
        if current:
            yield current

    def _note_settings(self, step: Transaction) -> None:
        data = bytes(step.data[:256])
        if step.opcode == Opcode.WRITE and step.payload[:1] == bytes((Subcommand.FRAME,)):
            self._window = Window.unpack(step.payload)
        elif step.opcode == Opcode.MODE_SELECT:
            self._mode = Mode.unpack(step.payload)
        elif step.opcode == Opcode.WRITE_GAIN:
            self._levels = Levels.unpack_payload(step.payload)
        elif step.opcode == Opcode.READ_GAIN and Levels.unpack_reply(data).is_calibrated:
            self.reference = self.reference or Levels.unpack_reply(data)
        elif step.opcode == Opcode.INQUIRY and len(data) > 120:
            self.inquiry = data
        elif step.opcode == Opcode.SLIDE and step.payload == protocol.SLIDE_NEXT:
            self.advances += 1
        elif step.is_shading_reply:
            self.layout = ShadingLayout.unpack(data)

    def _note_data(self, step: Transaction, current: RecordedPass) -> None:
        if step.opcode == Opcode.COPY:
            current.mask, current.levels = bytes(step.data), self._levels
        elif step.opcode == Opcode.PARAM:
            current.parameters = bytes(step.data)
        elif step.opcode == Opcode.READ and not step.is_shading_reply:
            block = current.image if current.mask else current.calibration
            if len(block) > (MAX_PASS_BYTES if current.mask else _MAX_CALIBRATION_BYTES):
                raise InvalidError("a pass in the recording is larger than any scanner's")
            block += step.data
