"""One strict model per protocol, behind Transport.

The folder of each family exports `create(model, section, clock) -> SimulatedDevice`, which
honours the keys `images` and `capture`.
"""

from importlib import import_module

from pysane_backend.clock import Clock
from pysane_backend.config import Section
from pysane_backend.drivers.family import Model
from pysane_backend.simulate.device import SimulatedDevice


def create(family: str, model: Model, section: Section, clock: Clock) -> SimulatedDevice:
    device: SimulatedDevice = import_module(f"{__name__}.{family}").create(model, section, clock)
    return device
