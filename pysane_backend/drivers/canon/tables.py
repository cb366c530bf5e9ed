"""The tables that the chip is loaded with, each from its formula."""

import math
import struct
from dataclasses import dataclass
from fractions import Fraction
from functools import cache

_SHORT_SLOPE_USED = 12


@dataclass(frozen=True)
class Gamma:
    white: int
    """The input from which the output is 255."""
    exponent: float = 2.2

    def table(self) -> bytes:
        levels = (min(1, level / self.white) ** (1 / self.exponent) for level in range(256))
        return bytes(int(255 * level) for level in levels)


@dataclass(frozen=True)
class Slope:
    """Step times in ticks: `first` for a while, then a speed that rises evenly to `cruise`."""

    first: int
    cruise: float
    """Three tables have a fraction here, which decides how a few of their entries round."""
    used: int
    """The entry, counted from 1, that holds `cruise`. The chip uses none after it."""
    flat: int = 0
    """How often `first` is repeated."""

    @cache  # noqa: B019 (there are only a few slopes, and they live as long as the module)
    def table(self) -> bytes:
        """Filled up to a multiple of 16 bytes."""
        rise = (self.first / Fraction(self.cruise) - 1) / (self.used - 1 - self.flat)
        count = -(-self.used // 8) * 8
        ticks = (self.first // (1 + rise * max(0, step - self.flat)) for step in range(count))
        return struct.pack(f"<{count}H", *ticks)

    def shortened(self) -> "Slope":
        """The same speeds in 12 steps."""
        return Slope(self.first, round(self.cruise), _SHORT_SLOPE_USED)


@dataclass(frozen=True)
class Currents:
    """A motor winding's current over 16 microsteps."""

    peak: int
    sine: bool = False

    def table(self) -> list[int]:
        shape = (abs(math.cos(math.pi * step / 16)) if self.sine else 1 for step in range(16))
        return [round(self.peak * level) for level in shape]


@dataclass(frozen=True)
class Shading:
    """The same two words for every sensor cell: probably an offset and a gain."""

    cells: int
    gain: int = 20918
    offset: int = 62756

    def table(self) -> bytes:
        return struct.pack("<HH", self.offset, self.gain) * self.cells
