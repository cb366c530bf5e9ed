"""From the user's settings to a scan command, and to what remains for the host to do."""

from dataclasses import dataclass

from pysane_backend.drivers import standard_options
from pysane_backend.drivers.brother import limits
from pysane_backend.drivers.brother.limits import ALIGNMENT, pixels
from pysane_backend.drivers.brother.models import Series
from pysane_backend.drivers.brother.options import AUTO_LENGTH, MODES
from pysane_backend.drivers.brother.protocol import Mode, Offer, Scan
from pysane_backend.errors import InvalidError
from pysane_backend.frame import Frame
from pysane_backend.imaging.tone import Tone
from pysane_backend.options import Settings

_NEUTRAL_THRESHOLD = 50
_LOOK_BEYOND_MM = 3.0
"""The feeder is asked for a little more, which shows whether the sheet goes on."""


@dataclass(frozen=True)
class Plan:
    """The picture that the user wants. Positions are in its pixels, from the sheet's corner."""

    series: Series
    dpi: int
    columns: range
    rows: range
    mode: Mode
    """What the frontend gets."""
    wire_mode: Mode
    tone: Tone
    threshold: float
    auto_length: bool

    @classmethod
    def of(cls, settings: Settings, series: Series, modes: tuple[Mode, ...]) -> "Plan":
        dpi, area = settings.integer("resolution"), standard_options.Area.of(settings)
        auto_length = settings.flag(AUTO_LENGTH)
        width, length = _full_size(series, dpi)
        bottom = series.length_mm if auto_length else area.bottom
        columns = _span(area.left, area.right, dpi, series.width_mm, width)
        rows = _span(area.top, bottom, dpi, series.length_mm, length)
        mode = wire_mode = MODES[settings.text("mode")]
        tone, threshold = Tone.of(settings), settings.number("threshold")
        # The scanner's own lineart has no threshold, and too few bits to be adjusted here.
        adjusted = threshold != _NEUTRAL_THRESHOLD or not (tone.is_neutral or series.negotiates)
        if mode is Mode.LINEART and adjusted and Mode.GRAY in modes:
            wire_mode = Mode.GRAY
        return cls(series, dpi, columns, rows, mode, wire_mode, tone, threshold, auto_length)

    @property
    def frame(self) -> Frame:
        mode = self.mode
        return Frame(len(self.columns), len(self.rows), mode.channels, mode.depth, self.dpi)

    def command(self, offer: Offer | None) -> Scan:
        return self._negotiated_command(offer) if offer else self._recorded_command()

    def _recorded_command(self) -> Scan:
        """Only areas that the recordings show: the full width from the corner, in two lengths."""
        x_dpi, y_dpi = limits.FIXED_RESOLUTIONS[self.dpi]
        a4, longest = limits.fixed_lengths(self.series, y_dpi)
        bottom = a4 if self.rows.stop <= a4 else longest
        right = limits.fixed_width(self.series, x_dpi)
        return Scan(x_dpi, y_dpi, self.wire_mode, 0, 0, right, bottom)

    def _negotiated_command(self, offer: Offer) -> Scan:
        widest, longest = limits.offered_size(self.series, offer)
        left, right = self._cover(self.columns, offer.x_dpi, widest, ALIGNMENT)
        rows = self.rows
        if offer.from_feeder:
            # From the top, or a sheet that ends above the area would give no page at all.
            rows = range(rows.stop + pixels(_LOOK_BEYOND_MM, self.dpi))
        top, bottom = self._cover(rows, offer.y_dpi, longest, 1)
        tone = self.tone if self.wire_mode.depth == 1 else Tone()
        return Scan(
            *(offer.x_dpi, offer.y_dpi, self.wire_mode, left, top, right, bottom),
            brightness=round(50 + tone.brightness / 2),
            contrast=round(50 + tone.contrast / 2),
            photo_key=True,
        )

    def _cover(self, wanted: range, dpi: int, limit: int, step: int) -> tuple[int, int]:
        """The scanner's edges around `wanted`: on its grid, and not too close together."""
        least = _round_up(pixels(limits.SMALLEST_SIDE_MM, dpi) + 1, step)
        start = wanted.start * dpi // self.dpi // step * step
        if start >= limit or limit < least:
            raise InvalidError("the scan area lies beyond what the scanner can reach")
        stop = _round_up(-(-wanted.stop * dpi // self.dpi), step)
        stop = min(max(stop, start + least), limit)
        return min(start, stop - least), stop


def _full_size(series: Series, dpi: int) -> tuple[int, int]:
    if series.negotiates:
        return pixels(series.width_mm, dpi), pixels(series.length_mm, dpi)
    x_dpi, y_dpi = limits.FIXED_RESOLUTIONS[dpi]
    return limits.fixed_width(series, x_dpi) * dpi // x_dpi, limits.fixed_lengths(series, y_dpi)[1]


def _span(start_mm: float, stop_mm: float, dpi: int, full_mm: float, full: int) -> range:
    """At least one pixel. An area that reaches the edge gets every pixel that the scanner has."""
    start = min(pixels(start_mm, dpi), full - 1)
    count = full if stop_mm > full_mm - 0.01 else max(1, pixels(stop_mm - start_mm, dpi))
    return range(start, min(start + count, full))


def _round_up(number: int, step: int) -> int:
    return -(-number // step) * step
