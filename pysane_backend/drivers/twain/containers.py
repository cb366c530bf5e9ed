"""The four containers in which a source describes a capability. Only numbers are of interest."""

import math
import struct
from dataclasses import dataclass

from pysane_backend.options import FIXED_SCALE, Range

ARRAY, ENUMERATION, ONE_VALUE, RANGE = 3, 4, 5, 6
FIX32 = 7
_FORMATS = {0: "<b", 1: "<h", 2: "<i", 3: "<B", 4: "<H", 5: "<I", 6: "<H", FIX32: "<hH"}


def fixed(data: bytes, offset: int = 0) -> float:
    return _item(FIX32, data, offset)


def to_fixed(value: float) -> bytes:
    units = min(max(round(value * FIXED_SCALE), -(1 << 31)), (1 << 31) - 1)
    return struct.pack("<hH", *divmod(units, FIXED_SCALE))


def _item(item_type: int, data: bytes, offset: int) -> float:
    whole, *fraction = struct.unpack_from(_FORMATS[item_type], data, offset)
    return float(whole + sum(fraction) / FIXED_SCALE)


@dataclass(frozen=True)
class Capability:
    item_type: int
    current: float
    allowed: tuple[float, ...] | Range | None
    """None if the source does not say."""

    def nearest(self, value: float) -> float:
        allowed = self.allowed
        if isinstance(allowed, tuple):
            return min(allowed, key=lambda choice: abs(choice - value))
        if allowed is None:
            return value
        value = min(max(value, allowed.low), allowed.high)
        if not allowed.step:
            return value
        most = math.floor((allowed.high - allowed.low) / allowed.step)
        return allowed.low + min(round((value - allowed.low) / allowed.step), most) * allowed.step

    def offers(self, value: float) -> bool:
        return value == (self.current if self.allowed is None else self.nearest(value))

    def one_value(self, value: float) -> bytes:
        """The container that sets it."""
        item = struct.pack("<I", round(value) & 0xFFFFFFFF)
        return struct.pack("<H", self.item_type) + (
            to_fixed(value) if self.item_type == FIX32 else item
        )


def parse(container_type: int, data: bytes) -> Capability | None:
    """None for one that is empty, cut short or not numeric."""
    try:
        (item_type,) = struct.unpack_from("<H", data)
        if container_type == ONE_VALUE:
            return Capability(item_type, _item(item_type, data, 2), None)
        if container_type == RANGE:
            low, high, step, _, current = (_item(item_type, data, at) for at in range(2, 22, 4))
            return Capability(item_type, current, Range(min(low, high), max(low, high), abs(step)))
        (count,) = struct.unpack_from("<I", data, 2)
        start = {ARRAY: 6, ENUMERATION: 14}[container_type]
        size = struct.calcsize(_FORMATS[item_type])
        items = tuple(_item(item_type, data, start + size * index) for index in range(count))
        index = struct.unpack_from("<I", data, 6)[0] if container_type == ENUMERATION else 0
        return Capability(item_type, items[index if index < count else 0], items)
    except (struct.error, KeyError, IndexError):
        return None
