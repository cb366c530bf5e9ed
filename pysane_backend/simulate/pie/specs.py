"""What the simulated scanners are like.

The CrystalScan and the ProScan 10T have their real figures. For the others only the ids and the
refusals are known, and the rest is made up to be plausible.
"""

import struct
from dataclasses import dataclass, replace

from pysane_backend.drivers.pie.models import PieModel
from pysane_backend.drivers.pie.protocol import Levels

_CRYSTALSCAN_LEVELS = Levels((5696, 4086, 3185, 2937), (23, 20, 16, 20), (33, 33, 33, 15), 7)


@dataclass(frozen=True)
class Spec:
    unit: int
    bed: tuple[int, int]
    elements: int
    calibration_lines: int = 45
    levels: Levels = _CRYSTALSCAN_LEVELS
    product: str = "SF Scanner"
    takes_cmd17: bool = False

    @property
    def sensor_dpi(self) -> int:
        return self.elements * self.unit // self.bed[0]

    def inquiry(self, model_number: int) -> bytes:
        return struct.pack(
            "<8s8s16s4s4H10sH40x4s4s2H4H2H4s20s40s",
            bytes.fromhex("06000201b4000000"),
            *(b"PIE     ", self.product.encode(), b"1.70"),
            *(self.unit, self.unit, *self.bed),
            *(bytes.fromhex("9e350700094b61020c00"), 300),
            *(b"1.05", bytes.fromhex("08646401"), 2500, 100),
            *(720, 1158, 4284, 5568, model_number, 0),
            *(b"PIE", b"", b"pyscan model"),
        )


SPECS = {
    "crystalscan": Spec(7200, (10680, 6888), 5340),
    "proscan7200": Spec(3600, (5340, 3444), 5340),
    "proscan10t": Spec(
        10000, (14370, 9570), 7185, 35, Levels((4100,) * 4, (12, 15, 15, 15), (44, 28, 37, 57), 4)
    ),
    "crystalscan3600": Spec(3600, (5340, 3444), 5340),
    "digitdia6000": Spec(5000, (7450, 7450), 7450, 20, product="MS Scanner", takes_cmd17=True),
    "digitdia4000": Spec(3600, (5340, 5340), 5340, 20, product="MS Scanner"),
}


def spec_of(model: PieModel) -> Spec:
    """A new row of the model table is simulated as a CrystalScan until it has its own figures."""
    return SPECS.get(model.name, SPECS["crystalscan"])


@dataclass(frozen=True)
class Timing:
    """In seconds."""

    starting: float = 0
    """After power-on, while most commands hang the scanner."""
    warm_up: float = 0
    calibrate: float = 0
    before_mask: float = 0
    before_image: float = 0
    row: float = 0
    """At the scanner's own exposure; longer exposures slow the head in proportion."""
    head_return: float = 0


INSTANT = Timing()
HARDWARE = Timing(calibrate=7.8, before_mask=2.1, before_image=3.2, row=0.0099, head_return=6.0)
"""As in the recording of a CrystalScan."""
COLD_HARDWARE = replace(HARDWARE, starting=2, warm_up=10)
