"""A sensor that gives what a real one gave, from a USB recording."""

from dataclasses import replace

import numpy as np

from pysane_backend.capture.recognise import scanner_transfers
from pysane_backend.drivers.pie import protocol
from pysane_backend.drivers.pie.lines import LineSorter
from pysane_backend.drivers.pie.protocol import Inquiry
from pysane_backend.drivers.pie.recorded import RecordedPass, Recording
from pysane_backend.drivers.pie.transactions import transactions
from pysane_backend.errors import InvalidError
from pysane_backend.frame import Band
from pysane_backend.simulate.pie.sensor import BLACK, Lines, Sensor, Shot
from pysane_backend.simulate.pie.specs import Spec

MAX_RECORDED_BYTES = 2 << 30


class RecordedSensor(Sensor):
    """Plays the recorded passes in turn, to requests for the same area and resolution.

    For any other request, the last recorded picture is the film in the simulated sensor.
    """

    def __init__(self, spec: Spec, path: str, has_magazine: bool) -> None:
        recording = Recording()
        self._recorded: list[RecordedPass] = []
        held = 0
        for recorded in recording.passes(transactions(scanner_transfers(path))):
            held += len(recorded.image) + len(recorded.calibration)
            if held > MAX_RECORDED_BYTES:
                raise InvalidError(f"{path}: more than {MAX_RECORDED_BYTES} bytes of pictures")
            self._recorded.append(recorded)
        self._pictures = [recorded for recorded in self._recorded if recorded.is_whole]
        if not (self._pictures and recording.layout):
            raise InvalidError(f"{path}: the recording holds no whole scan")
        spec = replace(
            spec,
            elements=recording.layout.elements,
            calibration_lines=recording.layout.lines,
            levels=recording.reference or spec.levels,
        )
        self._inquiry = recording.inquiry
        if self._inquiry:
            inquiry = Inquiry.unpack(self._inquiry)
            spec = replace(spec, unit=inquiry.unit, bed=(inquiry.bed_width, inquiry.bed_height))
        super().__init__(spec, self._as_film, recording.advances + 1 if has_magazine else 1)
        self._next = 0
        block_bytes = 4 * spec.calibration_lines * recording.layout.line_bytes
        self._calibrated = [p for p in self._recorded if len(p.calibration) == block_bytes]
        if self._calibrated:
            planes = LineSorter(4, spec.elements, 16).feed(
                memoryview(self._calibrated[0].calibration)
            )
            self.white = np.array([plane.mean(axis=0) for plane in planes], np.float32)
        else:
            # The scanner skipped its calibration: an even reference changes nothing.
            self.white = np.full((4, spec.elements), 50000, np.float32)
            self.noise = False

    def inquiry(self, model_number: int) -> bytes:
        return self._inquiry or super().inquiry(model_number)

    def calibration(self) -> Lines:
        if not self._calibrated:
            return super().calibration()
        upcoming = self._pictures[self._next % len(self._pictures)]
        block = (upcoming if upcoming in self._calibrated else self._calibrated[0]).calibration
        return _served(np.frombuffer(block, np.uint8).reshape(4 * self.spec.calibration_lines, -1))

    def image(self, shot: Shot) -> Lines:
        for turn in range(len(self._pictures)):
            index = (self._next + turn) % len(self._pictures)
            recorded = self._pictures[index]
            if self._matches(recorded, shot):
                self._next = index + 1
                return _replayed(recorded, shot.mode.depth or 8)
        return super().image(shot)

    def _matches(self, recorded: RecordedPass, shot: Shot) -> bool:
        """Programs round the corners of the same area differently."""
        dpi, channels = shot.mode.dpi, shot.mode.channels
        distance = max(abs(a - b) for a, b in zip(recorded.window, shot.window, strict=True))
        same_mode = (recorded.mode.dpi, recorded.mode.channels) == (dpi, channels)
        return same_mode and distance * dpi < self.spec.unit

    def _as_film(self, slide: int) -> Band:
        recorded, spec = self._pictures[-1], self.spec
        planes = recorded.planes()
        rows, width = planes[0].shape
        elements = np.flatnonzero(np.frombuffer(recorded.mask, np.uint8) == protocol.MASK_USED)
        window = recorded.window
        across, down = width / (window.x1 - window.x0), rows / (window.y1 - window.y0 + 1)
        left, top = round(window.x0 * across), round(window.y0 * down)
        size = (
            max(top + rows, round(spec.bed[1] * down)),
            max(left + width, round(spec.bed[0] * across)),
        )
        film = np.zeros((*size, 4), np.uint16)
        film[..., 3] = 60000
        brightness = self._response(recorded.levels or spec.levels)[0]
        for channel, plane in enumerate(planes):
            signal = plane * np.float32(65535 / np.iinfo(plane.dtype).max) - BLACK
            full = (self.white[channel, elements[:width]] - BLACK) * brightness[channel]
            seen = np.clip(65535 * signal / np.maximum(full, 1), 0, 65535)
            film[top : top + rows, left : left + width, channel] = seen
        return film


def _served(block: Band) -> Lines:
    return Lines(len(block), lambda first, count: block[first : first + count].tobytes())


def _replayed(recorded: RecordedPass, depth: int) -> Lines:
    size, parameters = recorded.size, recorded.parameters
    block = np.frombuffer(recorded.image, np.uint8).reshape(size.rows * recorded.mode.channels, -1)
    if depth != recorded.mode.depth:
        tags, samples = block[:, : protocol.TAG_BYTES], block[:, protocol.TAG_BYTES :]
        samples = samples.repeat(2, axis=1) if depth == 16 else samples[:, 1::2]
        block = np.hstack([tags, samples])
        parameters = parameters[:4] + samples.shape[1].to_bytes(2, "little") + parameters[6:]
    return replace(_served(block), mask=recorded.mask, parameters=parameters)
