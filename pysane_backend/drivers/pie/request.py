"""What a pass is asked to do, in the scanner's terms."""

from dataclasses import dataclass
from typing import ClassVar

from pysane_backend.drivers.pie import protocol
from pysane_backend.drivers.pie.models import PieModel
from pysane_backend.drivers.pie.protocol import Inquiry, Levels, Mode, Window
from pysane_backend.drivers.standard_options import Area
from pysane_backend.frame import MM_PER_INCH


@dataclass(frozen=True)
class Bed:
    width: int
    height: int
    unit: int
    """Coordinates per inch."""
    max_dpi: int

    @classmethod
    def of(cls, inquiry: Inquiry, model: PieModel) -> "Bed":
        width, height = inquiry.bed_width, inquiry.bed_height
        if model.bed and model.number == inquiry.model_number:
            width, height = min(width, model.bed[0]), min(height, model.bed[1])
        return cls(width, height, inquiry.unit, min(inquiry.unit, model.max_dpi or inquiry.unit))

    @property
    def size_mm(self) -> tuple[float, float]:
        return self.width / self.unit * MM_PER_INCH, self.height / self.unit * MM_PER_INCH

    def window(self, area: Area) -> Window:
        left, top, right, bottom = (
            round(edge / MM_PER_INCH * self.unit)
            for edge in (area.left, area.top, area.right, area.bottom)
        )
        return Window(left, top, min(right, self.width), min(bottom, self.height) - 1)


HIGHEST_KNOWN_GAIN = 60
_GAIN_POLE = 76.5


def amplification(gain: int) -> float:
    """Within 1% of pieusb's table for the codes 0 to 60."""
    return _GAIN_POLE / (_GAIN_POLE - gain)


def _raised(gain: int, factor: float) -> int:
    if factor <= 1:
        return gain
    wanted = round(_GAIN_POLE - (_GAIN_POLE - gain) / factor)
    return max(gain, min(wanted, HIGHEST_KNOWN_GAIN))


@dataclass(frozen=True)
class Exposure:
    """Relative to what the scanner's calibration found, except where a value is given outright."""

    SHORTEST: ClassVar[int] = 100

    factors: tuple[float, ...] = (1.0, 1.0, 1.0)
    """For red, green and blue. The signal is proportional to them."""
    times: tuple[int | None, ...] = (None,) * 4
    """With infrared. A time takes the place of that colour's factor."""
    gains: tuple[int | None, ...] = (None,) * 4
    offsets: tuple[int | None, ...] = (None,) * 4

    def levels(self, reference: Levels, *, scale: bool = True) -> Levels:
        if not reference.is_calibrated:
            return reference
        factors = (*self.factors, 1.0) if scale else (1.0,) * 4
        scaled = tuple(round(own * f) for own, f in zip(reference.exposure, factors, strict=True))
        # The timer has 16 bits, and would wrap to a darker picture.
        times = tuple(
            min(max(time, self.SHORTEST), protocol.MAX_EXPOSURE)
            for time in _prefer(self.times, scaled)
        )
        # Gain amplifies the noise too, so it makes up only for what the timer cannot give.
        raised = tuple(
            _raised(gain, time / protocol.MAX_EXPOSURE) if given is None else gain
            for gain, time, given in zip(reference.gain, scaled, self.times, strict=True)
        )
        offsets, gains = _prefer(self.offsets, reference.offset), _prefer(self.gains, raised)
        return Levels(times, offsets, gains, reference.light)

    def percents(self, lowest: int, highest: int) -> tuple[int, ...]:
        return tuple(min(max(round(100 * factor), lowest), highest) for factor in self.factors)


def _prefer(given: tuple[int | None, ...], otherwise: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(b if a is None else a for a, b in zip(given, otherwise, strict=True))


@dataclass(frozen=True)
class PassRequest:
    dpi: int
    window: Window
    depth: int = 16
    infrared: bool = False
    exposure: Exposure = Exposure()
    correct_shading: bool = True
    recalibrate: bool = False
    sharpen: bool = False
    fast_infrared: bool = False

    @property
    def channels(self) -> int:
        return 4 if self.infrared else 3

    def mode(self, *, skip_calibration: bool) -> Mode:
        flags = protocol.SKIP_CALIBRATION if skip_calibration else 0
        if self.infrared and self.fast_infrared:
            flags |= protocol.FAST_INFRARED
        elif self.sharpen:
            flags |= protocol.SHARPEN
        filters = protocol.FILTERS_RGBI if self.infrared else protocol.FILTERS_RGB
        return Mode(self.dpi, filters, protocol.DEPTH_CODES[self.depth], flags)
