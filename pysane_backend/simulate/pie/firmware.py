"""The simulated scanner's commands: what it answers, what it refuses, and what would harm it."""

import struct
from collections import deque
from dataclasses import dataclass
from enum import Enum, auto

from pysane_backend.clock import Clock
from pysane_backend.drivers.pie import protocol
from pysane_backend.drivers.pie.models import PieModel
from pysane_backend.drivers.pie.protocol import (
    Levels,
    Mode,
    Opcode,
    ScsiStatus,
    Sense,
    Subcommand,
    Window,
)
from pysane_backend.simulate.pie.sensor import Lines, Sensor, Shot
from pysane_backend.simulate.pie.specs import Timing


class HarmError(Exception):
    """The real scanner would hang or be damaged."""


class Phase(Enum):
    IDLE = auto()
    CALIBRATION = auto()
    MASK = auto()
    IMAGE = auto()


@dataclass
class Reply:
    status: ScsiStatus = ScsiStatus.GOOD
    data: bytes | memoryview = b""
    wants: int = 0
    """The length of the payload that the command waits for."""
    scanned_between: tuple[float, float] = (0, 0)
    """When the first and the last byte of the data exist."""


_WHILE_STARTING = (Opcode.TEST_UNIT_READY, Opcode.REQUEST_SENSE, Opcode.READ_STATE)
_WITH_PAYLOAD = (
    *(Opcode.WRITE, Opcode.MODE_SELECT, Opcode.WRITE_GAIN),
    *(Opcode.SLIDE, Opcode.SET_SCAN_HEAD),
)
_OF_PHASE = {
    Phase.IDLE: set(Opcode) - {Opcode.COPY, Opcode.PARAM},
    Phase.CALIBRATION: {Opcode.READ_GAIN, Opcode.WRITE_GAIN, Opcode.READ},
    Phase.MASK: {Opcode.COPY},
    Phase.IMAGE: {Opcode.PARAM, Opcode.READ},
}


class Firmware:
    def __init__(self, model: PieModel, sensor: Sensor, clock: Clock, timing: Timing) -> None:
        self.model, self.sensor, self.timing, self._clock = model, sensor, timing, clock
        self.log: deque[tuple[bytes, bytes]] = deque(maxlen=10_000)
        """The latest commands that were not answered with busy, with their payloads."""
        self.shots: deque[Shot] = deque(maxlen=100)
        self.phase = Phase.IDLE
        self.sense: Sense | None = None
        self.button = self.jammed = False
        self.insists_on_calibrating = True
        self.calibrations = self.slide = 0
        self._switched_on = self._busy_until = self._image_start = clock.now()
        self._window: Window | None = None
        self._mode: Mode | None = None
        self._levels = sensor.spec.levels
        self._percents = [100, 100, 100]
        self._prepared = b""
        self._was_stopped = False
        self._lines: Lines | None = None
        self._lines_read = 0

    def begin(self, command: bytes) -> Reply:
        if command[0] not in list(Opcode):
            raise HarmError(f"opcode {command[0]:02x} could overwrite the firmware")
        opcode, count = Opcode(command[0]), protocol.count_of(command)
        if self._age() < self.timing.starting and opcode not in _WHILE_STARTING:
            raise HarmError(f"{opcode.name} while the scanner is starting")
        if opcode is Opcode.REQUEST_SENSE:
            key, code, qualifier = self.sense or (0, 0, 0)
            self.sense = None
            return Reply(data=struct.pack("BxB4xB4xBB", 0x70, key, 6, code, qualifier)[:count])
        is_positioning = self.phase is Phase.IMAGE and self._clock.now() < self._image_start
        if self._clock.now() < self._busy_until or (is_positioning and opcode is not Opcode.PARAM):
            return Reply(ScsiStatus.BUSY)
        anytime = opcode is Opcode.TEST_UNIT_READY or (opcode is Opcode.SCAN and count == 0)
        if not anytime and opcode not in _OF_PHASE[self.phase]:
            return self._refuse(protocol.INVALID_COMMAND)
        if opcode in _WITH_PAYLOAD:
            return Reply(wants=count) if count else self._refuse(Sense(0x05, 0x1A, 0x00))
        self.log.append((command, b""))
        if opcode is Opcode.TEST_UNIT_READY:
            starting = self._age() < self.timing.starting
            return self._refuse(protocol.WARMING_UP) if starting else Reply()
        if opcode is Opcode.SCAN:
            return self._scan() if count else self._stop()
        if opcode is Opcode.READ:
            return self._read(count)
        data = self._report(opcode)
        if count > len(data) and opcode is not Opcode.READ_STATE:
            raise HarmError(f"{opcode.name} asks for {count} bytes of {len(data)}")
        return Reply(data=data.ljust(count, b" ")[:count])

    def finish(self, command: bytes, payload: bytes) -> Reply:
        self.log.append((command, payload))
        opcode = Opcode(command[0])
        sense = None
        if opcode is Opcode.WRITE:
            sense = self._write(payload)
        elif opcode is Opcode.MODE_SELECT:
            sense = self._select_mode(Mode.unpack(payload))
        elif opcode is Opcode.WRITE_GAIN:
            self._levels = Levels.unpack_payload(payload)
        elif opcode is Opcode.SLIDE:
            sense = self._move_magazine(payload)
        elif payload != protocol.PARK_HEAD or not self._was_stopped:
            raise HarmError("SET SCAN HEAD other than parking after a stop")
        else:
            self._be_busy(self.timing.head_return)
        return self._refuse(sense) if sense else Reply()

    def _age(self) -> float:
        return self._clock.now() - self._switched_on

    def _be_busy(self, seconds: float) -> None:
        self._busy_until = self._clock.now() + seconds

    def _refuse(self, sense: Sense) -> Reply:
        self.sense = sense
        return Reply(ScsiStatus.CHECK_CONDITION)

    def _report(self, opcode: Opcode) -> bytes:
        if opcode is Opcode.INQUIRY:
            return self.sensor.inquiry(self.model.number)
        if opcode is Opcode.READ_STATE:
            warming = self._age() < self.timing.warm_up
            return bytes((self.button, 0x00, 0xB8, 0x07, 0x5C, warming, 0x01, 0xFA, 0x00))
        if opcode is Opcode.READ_GAIN:
            return self._gain_reply()
        if opcode is Opcode.MODE_SENSE:
            return self._mode.pack() if self._mode else bytes(16)
        if opcode is Opcode.COPY:
            self._begin_image()
        assert self._lines
        return self._lines.mask if opcode is Opcode.COPY else self._lines.parameters

    def _gain_reply(self) -> bytes:
        own = self.sensor.spec.levels
        colors = (*own.exposure[:3], *own.offset[:3], *own.gain[:3], own.light)
        known = colors if self.calibrations else (0,) * len(colors)
        infrared = (own.exposure[3], own.offset[3], own.gain[3])
        stale_memory = b"\xa5" * 20
        layout = "<58xH3H3B3x3BBH20sHBxB"
        return struct.pack(layout, 58514, *known, own.exposure[3], stale_memory, *infrared)

    def _write(self, payload: bytes) -> Sense | None:
        code, spec = payload[0], self.sensor.spec
        if code == Subcommand.FRAME:
            x0, y0, x1, y1 = self._window = Window.unpack(payload)
            if not (x0 < x1 <= spec.bed[0] and y0 < y1 <= spec.bed[1] - 1):
                raise HarmError(f"the frame {tuple(self._window)} crashes the carriage")
        elif code == Subcommand.RELATIVE_EXPOSURE and payload[4] in protocol.COLOR_FILTERS:
            color = protocol.COLOR_FILTERS.index(payload[4])
            self._percents[color] = int.from_bytes(payload[6:8], "little")
        elif code == Subcommand.PREPARE_SHADING:
            entry = struct.pack("<BBBH", 16, 16, spec.calibration_lines, spec.elements)
            entries = b"".join(bytes((kind,)) + entry for kind in (0x00, 0x08, 0x10, 0x20))
            self._prepared = (bytes.fromhex("95001c0004060400") + entries).ljust(128, b"\xff")
        elif code == Subcommand.CMD17:
            return None if spec.takes_cmd17 else protocol.SEQUENCE_ERROR
        elif code != Subcommand.HIGHLIGHT_SHADOW:
            return protocol.SEQUENCE_ERROR
        return None

    def _select_mode(self, mode: Mode) -> Sense | None:
        if not 20 <= mode.dpi <= self.sensor.spec.unit:
            return Sense(0x05, 0x26, 0x82)
        if mode.channels == 1 or mode.line_format != 0x04:
            return Sense(0x05, 0x26, 0x83)  # Nobody has recorded such data to model it on.
        if mode.depth is None:
            return Sense(0x05, 0x26, 0x86)
        if self._mode and self._mode.flags & ~mode.flags & protocol.SHARPEN:
            self.insists_on_calibrating = True
        self._mode = mode
        return None

    def _move_magazine(self, payload: bytes) -> Sense | None:
        if not self.model.magazine:
            return protocol.INVALID_COMMAND
        if payload == protocol.SLIDE_NEXT:
            if self.jammed:
                return protocol.JAM
            self.slide += 1
            self._be_busy(self.timing.before_mask)
        elif payload != protocol.SLIDE_INITIALISE:
            raise HarmError(f"the untried slide command {payload.hex()}")
        return None

    def _scan(self) -> Reply:
        if self._age() < self.timing.warm_up:
            return self._refuse(protocol.WARMING_UP)
        if not (self._window and self._mode):
            return self._refuse(protocol.SEQUENCE_ERROR)
        if self.slide >= self.sensor.slides:
            return self._refuse(protocol.FEEDER_EMPTY)
        self._was_stopped = False
        asks_to_skip = self._mode.flags & protocol.SKIP_CALIBRATION
        if asks_to_skip and not self.insists_on_calibrating:
            self.phase = Phase.MASK
            self._be_busy(self.timing.before_mask)
            return Reply()
        self.phase, self._lines, self._lines_read = Phase.CALIBRATION, self.sensor.calibration(), 0
        self.calibrations += 1
        self.insists_on_calibrating = False
        self._be_busy(self.timing.calibrate)
        return self._refuse(protocol.MUST_CALIBRATE) if asks_to_skip else Reply()

    def _begin_image(self) -> None:
        assert self._window and self._mode
        levels, own = self._levels, self.sensor.spec.levels
        if self.model.relative_exposure:
            times = [
                a * b // 100 for a, b in zip(own.exposure, [*self._percents, 100], strict=True)
            ]
            levels = levels._replace(exposure=tuple(times))
        self.shots.append(Shot(self._window, self._mode, levels, self.slide))
        self.phase, self._lines, self._lines_read = (
            Phase.IMAGE,
            self.sensor.image(self.shots[-1]),
            0,
        )
        self._image_start = self._clock.now() + self.timing.before_image

    def _stop(self) -> Reply:
        if self.phase is Phase.CALIBRATION:
            self.insists_on_calibrating = True
        self.phase, self._lines, self._was_stopped = Phase.IDLE, None, True
        return self._refuse(protocol.ABORTED)

    def _read(self, count: int) -> Reply:
        if self.phase is Phase.IDLE:
            data, self._prepared = self._prepared[:count], b""
            if len(data) < count:
                raise HarmError("a READ when nothing is offered")
            return Reply(data=data)
        assert self._lines
        first, total = self._lines_read, self._lines.count
        if not 0 < count <= min(total - first, protocol.MAX_LINES_PER_READ):
            raise HarmError(f"a READ of {count} lines where {total - first} remain")
        self._lines_read += count
        reply = Reply(data=self._lines.read(first, count))
        if self.phase is Phase.IMAGE:
            reply.scanned_between = self._scanned_at(first), self._scanned_at(first + count)
        if self._lines_read == total and self.phase is Phase.CALIBRATION:
            self.phase = Phase.MASK
            self._be_busy(self.timing.before_mask)
        elif self._lines_read == total:
            self.phase, self._lines = Phase.IDLE, None
            self._busy_until = reply.scanned_between[1] + self.timing.head_return
        return reply

    def _scanned_at(self, line: int) -> float:
        shot = self.shots[-1]
        slowdown = max(shot.levels.exposure[:3]) / max(self.sensor.spec.levels.exposure[:3])
        return self._image_start + line / shot.mode.channels * self.timing.row * slowdown
