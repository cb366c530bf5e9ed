"""One scan: home, start, rows as they come, stop.

initialise -> at home? -no-> home run -> program -> start -> read ... -> stop -> home run
                                           a failure anywhere: reset -> home run -> wait -> error
"""

import math
from collections.abc import Generator, Iterator

import numpy as np

from pysane_backend.drivers.canon import programs
from pysane_backend.drivers.canon.carriage import Carriage
from pysane_backend.drivers.canon.chip import Chip
from pysane_backend.drivers.canon.protocol import MAX_READ, ReadImage, Register, starts_motor
from pysane_backend.drivers.canon.setups import Hardware
from pysane_backend.drivers.canon.state import COLORS
from pysane_backend.drivers.canon.window import Window
from pysane_backend.errors import CancelledError, DeviceError, JammedError
from pysane_backend.frame import MM_PER_INCH, Band
from pysane_backend.job import Job, attempts

STALL_SECONDS = 6.0
_WITHIN_REACH_MM = 250.0
"""Of one home run, with room for the feed, the ramp and lines that are not announced yet."""
_FASTEST_MM_PER_SECOND = 100.0


class Acquisition:
    """A context manager: however the block ends, the carriage is stopped and sent home."""

    def __init__(self, chip: Chip, hardware: Hardware, window: Window, job: Job) -> None:
        self._chip = chip
        self._hardware = hardware
        self._window = window
        self._job = job
        self._carriage = Carriage(chip, hardware, job.clock)
        self._line_bytes = COLORS * window.run_bytes
        self._parked = False
        self._seen = (math.inf, 0.0)
        """Where the carriage last was, in mm from home, and when."""
        self._within_reach = False

    def __enter__(self) -> "Acquisition":
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        self._park(error)
        if not self._within_reach:  # Only now, so that the last rows do not wait for it.
            self._carriage.renew_home_run()

    def start(self) -> None:
        window = self._window
        self._job.phase("preparing")
        self._carriage.bring_home(self._job.sleep)
        self._note_position(0)
        for command in programs.scan(self._hardware, window.setup, window.first_cell, window.cells):
            if starts_motor(command):
                self._job.check()
            self._chip.execute(command)
        self._job.phase("scanning")

    def bands(self) -> Generator[Band, None, None]:
        window = self._window
        pending = bytearray()
        line = 0
        try:
            for block in self._blocks((window.skipped_lines + window.height) * self._line_bytes):
                pending += block
                count = len(pending) // self._line_bytes
                first = max(0, window.skipped_lines - line)
                lines = pending[first * self._line_bytes : count * self._line_bytes]
                del pending[: count * self._line_bytes]
                line += count
                if lines:
                    yield _interleaved(lines, window)
        except Exception as error:
            self._park(error)
            raise

    def _blocks(self, left: int) -> Iterator[bytes]:
        total, ready = left, 0
        while left:
            self._job.check()
            if ready < min(left, MAX_READ):
                ready = self._await_data()
                self._note_position(total - left + ready)
            count = min(ready, left, MAX_READ)
            self._chip.run(programs.put((Register.LENGTH, count)))
            block = self._chip.execute(ReadImage(count))
            ready, left = ready - count, left - count
            if not left:
                self._park(None)  # Now, since the carriage runs on while the caller works.
            yield block

    def _await_data(self) -> int:
        job, ready = self._job, 0
        failure = "the scan stalled: the scanner sent no image data"
        for _ in attempts(job.clock, STALL_SECONDS, failure, longest_pause=0.02, sleep=job.sleep):
            if ready := 2 * self._chip.get(Register.WORDS_READY):
                break
        if ready > self._window.setup.line_count * self._window.run_bytes + MAX_READ:
            raise DeviceError(f"the scanner offers {ready} bytes, more than the whole scan has")
        return ready

    def _note_position(self, scanned_bytes: int) -> None:
        inches = scanned_bytes / self._line_bytes / self._window.setup.dpi
        self._seen = inches * MM_PER_INCH, self._job.clock.now()

    def _park(self, error: BaseException | None) -> None:
        was_parked, self._parked = self._parked, True
        # After a jam, another home run would only grind against it.
        if not was_parked and not isinstance(error, JammedError):
            position, seen_at = self._seen
            position += (self._job.clock.now() - seen_at) * _FASTEST_MM_PER_SECOND
            self._within_reach = position < _WITHIN_REACH_MM
            failed = isinstance(error, Exception) and not isinstance(error, CancelledError)
            self._carriage.park(self._job.sleep if failed else None)


def _interleaved(lines: bytearray, window: Window) -> Band:
    runs = np.frombuffer(lines, np.uint8).reshape(-1, COLORS, window.run_bytes)
    band = np.empty((len(runs), window.width, COLORS), np.uint8)
    for color in range(COLORS):  # Several times faster than copying the transposed array.
        band[..., color] = runs[:, color, : window.width]
    return band
