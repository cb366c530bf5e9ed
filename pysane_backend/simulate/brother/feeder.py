"""The paper of a simulated Brother: a stack in the feeder, and a sheet on the glass."""

import struct
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from itertools import islice
from typing import NamedTuple

from pysane_backend.config import Section
from pysane_backend.drivers.brother.models import Series
from pysane_backend.drivers.brother.protocol import Mode, Negotiate, Scan
from pysane_backend.frame import MM_PER_INCH
from pysane_backend.simulate.brother import records
from pysane_backend.simulate.paper import Sheet, sample_sheet

NO_PAPER = b"\xc2\x00"

_SAMPLE_SHEETS = 3
_GLASS_MM = 297.0
_BAND_LINES, _BLOCK_LINES = 48, 3
# As recorded at 100 dpi in color. Nobody has timed the other settings.
_FIRST_ROW_SECONDS, _NEXT_PAGE_SECONDS, _EJECT_SECONDS = 4.9, 1.1, 0.9
_BYTES_PER_SECOND, _INCHES_PER_SECOND = 123_000, 0.5
_OPTICS = {100: (100, 100), 150: (150, 150), 200: (200, 200), 300: (300, 300), 400: (200, 400)}
_MONO_OPTICS = _OPTICS | {100: (200, 100)}


class Block(NamedTuple):
    """Bytes that become ready together."""

    seconds: float
    """Since the command."""
    data: bytes


class Feeder(ABC):
    """A sheet leaves the stack only when its page was read to the end.

    That stands for an owner who puts the sheet back after a jam or a cancel.
    """

    def __init__(self, series: Series, count: int) -> None:
        self.series = series
        self.count = count
        self.fed = 0
        """How many sheets have left the stack. Set it to 0 to put them all back."""

    @property
    def holds_paper(self) -> bool:
        return self.fed < self.count

    @abstractmethod
    def page(self, scan: Scan, *, first: bool) -> Iterator[Block]:
        """The stream of the top sheet, with its status."""

    def capabilities(self) -> bytes:
        modes, resolutions = (0x1F, 3) if self.series.color else (0x07, 2)
        return bytes((0xC1, 0, 14, 1, 0xFF, modes, 0, 0, 0, 0, 0, 0, 0, 0, resolutions, 1))

    def offer(self, wishes: Negotiate) -> bytes:
        series = self.series
        x_dpi, y_dpi = (_OPTICS if series.color else _MONO_OPTICS).get(wishes.y_dpi, (300, 600))
        source = 1 if self.holds_paper or not series.flatbed else 2
        width_mm, height_mm = series.width_mm + 2, _GLASS_MM if source == 2 else 0
        width, height = width_mm * x_dpi / MM_PER_INCH, height_mm * y_dpi / MM_PER_INCH
        numbers = (x_dpi, y_dpi, source, width_mm, width, height_mm, height)
        text = ",".join(str(round(number)) for number in numbers).encode()
        return struct.pack("<H", len(text)) + text


class PaperFeeder(Feeder):
    def __init__(self, series: Series, sheet_at: Callable[[int], Sheet], count: int) -> None:
        super().__init__(series, count if series.feeder else 0)
        self._sheet_at = sheet_at
        self.faults: dict[int, bytes] = {}
        """By sheet number, from 1: a status that comes once, halfway down that sheet."""

    @classmethod
    def of(cls, series: Series, sheets: Sequence[Sheet], count: int | None = None) -> "PaperFeeder":
        """The sheets are repeated up to `count`. The first also lies on the glass."""
        count = len(sheets) if count is None else count
        return cls(series, lambda index: sheets[index % len(sheets)], count)

    @classmethod
    def from_section(cls, series: Series, section: Section) -> "PaperFeeder":
        paths = section.files("images")
        # Only one picture is in memory at a time, however tall the stack.
        read = lru_cache(maxsize=1)(Sheet.from_file)

        def sheet_at(index: int) -> Sheet:
            return read(paths[index % len(paths)]) if paths else sample_sheet(index + 1)

        for path in reversed(dict.fromkeys(paths)):
            read(path)  # A bad file is reported now, not in the middle of a batch.
        usual_count = len(paths) if "images" in section else _SAMPLE_SHEETS
        feeder = cls(series, sheet_at, section.integer("sheets", usual_count))
        for key, status in (("jam", b"\xc3\x00"), ("cover-open", b"\xc4")):
            if key in section:
                feeder.faults[section.integer(key)] = status
        return feeder

    def page(self, scan: Scan, *, first: bool) -> Iterator[Block]:
        on_glass = not self.holds_paper
        if on_glass and not (first and self.series.flatbed):
            yield Block(0.01, NO_PAPER)
            return
        index = 0 if on_glass else self.fed
        sheet = self._sheet_at(index)
        length = round(len(sheet.pixels) * scan.y_dpi / sheet.dpi)
        rows = range(scan.top, scan.bottom if on_glass else min(scan.bottom, length))
        if index + 1 in self.faults:
            rows = rows[: len(rows) // 2]
        seconds = _FIRST_ROW_SECONDS if first else _NEXT_PAGE_SECONDS
        feeding_seconds = _BLOCK_LINES / scan.y_dpi / _INCHES_PER_SECOND
        lines = self._lines(sheet, scan, rows)
        while block := b"".join(islice(lines, _BLOCK_LINES)):
            yield Block(seconds, block)
            seconds += max(feeding_seconds, len(block) / _BYTES_PER_SECOND)
        if index + 1 in self.faults:
            yield Block(seconds, self.faults.pop(index + 1))
        elif on_glass or index + 1 == self.count:
            yield Block(seconds + _EJECT_SECONDS, b"\x80")
        else:
            yield Block(seconds, b"\x81")

    def _lines(self, sheet: Sheet, scan: Scan, rows: range) -> Iterator[bytes]:
        negotiates = self.series.negotiates
        # The recorded MFC-7400C sent its color rows raw, although it was asked to pack them.
        compress = scan.compression == "RLENGTH" and (negotiates or scan.mode is not Mode.COLOR)
        neutral = 50 if negotiates else 100
        for start in range(0, len(rows), _BAND_LINES):
            part = rows[start : start + _BAND_LINES]
            band = sheet.sample(range(scan.left, scan.right), scan.x_dpi, part, scan.y_dpi)
            yield from records.lines(band, part.start, scan, neutral=neutral, compress=compress)
