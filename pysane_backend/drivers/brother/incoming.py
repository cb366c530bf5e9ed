"""One page as it comes in: how long to wait for it, and what its status means."""

from collections.abc import Iterator

from pysane_backend.drivers.brother.link import PAUSE_SECONDS, Link
from pysane_backend.drivers.brother.protocol import (
    PAGE_ENDS,
    Code,
    ProtocolError,
    Scan,
    status_error,
)
from pysane_backend.drivers.brother.stream import PageDecoder
from pysane_backend.errors import DeviceError
from pysane_backend.frame import Band
from pysane_backend.job import Job

_SILENCE_SECONDS = 60.0
_TRAILER_BYTES = 9
"""Behind a status. One is recorded; Brother's later models send nine."""
_BAND_BYTES, _BAND_SECONDS = 1 << 17, 0.1
"""Rows are decoded together until either is reached, or the scanner pauses."""


class IncomingPage:
    """Waits for the first line, so that an empty feeder is known before there is a page."""

    def __init__(self, link: Link, job: Job, scan: Scan, most_lines: int) -> None:
        self._link = link
        self._job = job
        self._most_lines = most_lines
        self._decoder = PageDecoder(scan.mode, scan.width)
        self._latest_line_at = job.clock.now()
        while self._decoder.status is None and not self.lines:
            self._receive()
        if not self.lines:
            self._judge_status()

    @property
    def lines(self) -> int:
        return self._decoder.lines

    @property
    def is_last(self) -> bool:
        """Known once the bands have ended."""
        return self._decoder.status != Code.MORE_PAGES

    def bands(self) -> Iterator[Band]:
        """The scanner's own pixels. They end only if the page was whole."""
        clock = self._job.clock
        yield from self._decoded()
        while self._decoder.status is None:
            received, due = 0, clock.now() + _BAND_SECONDS
            while self._decoder.status is None and received < _BAND_BYTES and clock.now() < due:
                count = self._receive()
                if not count:
                    break
                received += count
            yield from self._decoded()
        self._judge_status()

    def _decoded(self) -> Iterator[Band]:
        for band in self._decoder.bands():
            yield band
            # The time that the caller takes is not the scanner's silence.
            self._latest_line_at = self._job.clock.now()

    def _receive(self) -> int:
        job, before = self._job, self.lines
        job.check()
        data = self._link.read()
        self._decoder.feed(data)
        if self.lines > self._most_lines:
            raise ProtocolError(f"the scanner sent more than {self._most_lines} lines for a page")
        if self.lines > before or self._decoder.status is not None:
            self._latest_line_at = job.clock.now()
        elif job.clock.now() - self._latest_line_at > _SILENCE_SECONDS:
            raise DeviceError(f"the scanner has sent no line for {_SILENCE_SECONDS:g} s")
        if not data:
            job.sleep(PAUSE_SECONDS)
        return len(data)

    def _judge_status(self) -> None:
        decoder = self._decoder
        status = decoder.status
        assert status is not None
        if status not in (*PAGE_ENDS, Code.FEEDER_EMPTY):
            raise status_error(status)
        # These three pass for success, so they must not be a pixel mistaken for a status.
        # After a true one the scanner is silent, but for a short trailer.
        if status in PAGE_ENDS:
            decoder.feed(self._link.read())
        if decoder.surplus > _TRAILER_BYTES:
            raise ProtocolError(f"the scanner's data goes on after the status {status:02x}")
        if status == Code.FEEDER_EMPTY and not self.lines and not decoder.is_inside_line():
            self._link.job_ended()
            raise status_error(status)
        if status == Code.FEEDER_EMPTY or decoder.is_inside_line():
            raise ProtocolError(f"the page broke off in line {self.lines + 1} with {status:02x}")
        if status == Code.LAST_PAGE:
            self._link.job_ended()
        if not self.lines:
            raise DeviceError("the scanner ended the page without sending a line")
